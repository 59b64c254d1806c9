// The topology of shards under Sentinel, from every sentinel that is configured or learnt of.

import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { Logger } from '../../log.js';
import { optionsFor, withControlClient } from '../control-client.js';
import { LockTakenError } from '../failover-lock.js';
import type { ShardTopology, TopologyListener, TopologySource } from '../topology.js';
import { appoint, backersOf, dissent, snapshot, type Appointment } from './consensus.js';
import { diagnose } from './diagnosis.js';
import { forceFailover } from './forced-failover.js';
import { Peer } from './peer.js';
import type { SentinelView } from './view.js';

type Options = Pick<Settings, 'sentinels' | 'sentinel' | 'backend'>;

const REFRESH_GAP_MS = 100;
const FAILOVER_RETRY_MS = 500;
/** How soon a hold is looked at again, since its bound can run out with no sentinel to say so. */
const HOLD_REVIEW_MS = 100;

export class SentinelSource implements TopologySource {
  private listener: TopologyListener = () => {};
  private configured: Peer[] = [];
  private learnt: Peer[] = [];
  private readonly loggedStates = new WeakMap<Peer, string>();
  private readonly appointments = new Map<string, Appointment>();
  private readonly snapshots = new Map<string, ShardTopology>();
  private readonly refreshedAt = new Map<string, number>();
  /** Shards whose master is being asked for its role. */
  private readonly inDispute = new Set<string>();
  /** Shards for which this proxy is asking for a failover. */
  private readonly forcedFailovers = new Set<string>();
  private holdReview: NodeJS.Timeout | null = null;
  private isClosed = false;
  /** The peers share this list. */
  private readonly shards: string[];

  constructor(
    shards: readonly string[],
    private readonly options: Options,
    private readonly log: Logger,
  ) {
    this.shards = [...shards];
  }

  start(listener: TopologyListener): void {
    this.listener = listener;
    this.configured = this.options.sentinels.map((address) => this.connect(address));
  }

  add(shard: string): void {
    this.shards.push(shard);
    for (const peer of this.peers) peer.refresh(shard);
  }

  remove(shard: string): void {
    this.shards.splice(this.shards.indexOf(shard), 1);
    for (const known of [this.appointments, this.snapshots, this.refreshedAt]) known.delete(shard);
    for (const peer of this.peers) peer.forget(shard);
  }

  refresh(shard: string): void {
    const now = performance.now();
    if (now - (this.refreshedAt.get(shard) ?? -Infinity) < REFRESH_GAP_MS) return;
    this.refreshedAt.set(shard, now);
    for (const peer of this.peers) peer.refresh(shard);
  }

  /** Cheap to repeat: a request that is under way, or another proxy's, makes this one do nothing. */
  requestFailover(shard: string, master: Address): void {
    if (this.forcedFailovers.has(shard)) return;
    this.forcedFailovers.add(shard);
    const sentinels = this.peers.filter((it) => it.views.get(shard)).map((it) => it.address);
    void forceFailover(shard, master, sentinels, this.options)
      .then(
        (leader) =>
          leader &&
          this.log.warn({ shard, sentinel: formatAddress(leader) }, 'asked for a failover'),
        async (error: Error) => {
          if (error instanceof LockTakenError) return;
          this.log.error(
            { shard, detail: error.message },
            'cannot have the restarted master replaced',
          );
          // Another proxy may have better luck with the lock meanwhile.
          await sleep(FAILOVER_RETRY_MS, undefined, { ref: false });
        },
      )
      .finally(() => this.forcedFailovers.delete(shard));
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.holdReview ?? undefined);
    for (const peer of this.peers) peer.close();
  }

  private get peers(): Peer[] {
    return [...this.configured, ...this.learnt];
  }

  private connect(address: Address): Peer {
    return new Peer(address, this.shards, this.options.sentinel, (peer, shards) => {
      if (this.isClosed) return;
      this.logState(peer);
      if (peer.state.kind === 'connected') this.learnColleagues();
      for (const shard of shards) this.review(shard);
    });
  }

  private logState(peer: Peer): void {
    const { state } = peer;
    if (state.kind === 'new' || this.loggedStates.get(peer) === state.kind) return;
    this.loggedStates.set(peer, state.kind);
    const sentinel = formatAddress(peer.address);
    if ('detail' in state) {
      this.log.warn({ sentinel, failure: state.kind, detail: state.detail }, 'sentinel is lost');
    } else {
      this.log.info({ sentinel }, 'following sentinel');
    }
  }

  /** Follows every sentinel that the others list, once each however it is addressed. */
  private learnColleagues(): void {
    const listed = this.peers.flatMap((peer) => peer.colleagues);
    this.learnt = this.learnt.filter((peer) => {
      const isDuplicate = peer.id !== null && this.configured.some(({ id }) => id === peer.id);
      const isListed = listed.some(({ address }) => isSameAddress(address, peer.address));
      const isWanted = !isDuplicate && (isListed || peer.state.kind === 'connected');
      if (!isWanted) peer.close();
      return isWanted;
    });
    for (const { id, address } of listed) {
      const isKnown = this.peers.some(
        (peer) =>
          isSameAddress(peer.address, address) ||
          (peer.id === id && (peer.state.kind === 'connected' || this.configured.includes(peer))),
      );
      if (!isKnown) this.learnt.push(this.connect(address));
    }
  }

  private review(shard: string): void {
    if (!this.shards.includes(shard)) return;
    const peers = this.peers.filter((peer) => peer.views.get(shard) !== null);
    const views = peers.flatMap((peer) => peer.views.get(shard) ?? []);
    const before = this.appointments.get(shard) ?? null;
    const appointment = appoint(before, views);
    // At start-up the first sentinels to answer may be stale ones.
    const isBacked = appointment !== null && backersOf(appointment, views) > peers.length / 2;
    if (before === null && !isBacked && !this.peers.every((it) => isTried(it, shard))) return;
    if (appointment === null) {
      return this.publish(shard, { kind: 'unknown', reason: diagnose(shard, this.peers) });
    }
    this.appointments.set(shard, appointment);
    const failovers = peers.flatMap((peer) => peer.failoverOf(shard) ?? []);
    const topology = snapshot(appointment, views, failovers, this.snapshots.get(shard));
    this.publish(shard, topology);
    if (topology.kind === 'failing-over') this.reviewHoldsSoon();
    void this.settleDispute(shard, appointment, views, peers.length);
  }

  private reviewHoldsSoon(): void {
    this.holdReview ??= setTimeout(() => {
      this.holdReview = null;
      for (const [shard, { kind }] of this.snapshots)
        if (kind === 'failing-over') this.review(shard);
    }, HOLD_REVIEW_MS);
  }

  /** Goes back to a lower epoch only for a majority, and never away from a working master. */
  private async settleDispute(
    shard: string,
    current: Appointment,
    views: readonly SentinelView[],
    sentinelCount: number,
  ): Promise<void> {
    const rival = dissent(current, views, sentinelCount);
    if (rival === null || this.inDispute.has(shard)) return;
    this.inDispute.add(shard);
    const mayGoBack =
      isSameAddress(rival.master, current.master) || !(await this.isMaster(current.master));
    this.inDispute.delete(shard);
    if (!mayGoBack || this.isClosed || this.appointments.get(shard) !== current) return;
    this.log.warn({ shard, epoch: rival.epoch }, 'the sentinels have been set up anew');
    this.appointments.set(shard, rival);
    this.review(shard);
  }

  private async isMaster(address: Address): Promise<boolean> {
    const options = optionsFor(this.options, 'backend');
    const role = await withControlClient(address, options, (node) => node.call('ROLE')).catch(
      () => null,
    );
    return Array.isArray(role) && role[0] === 'master';
  }

  private publish(shard: string, topology: ShardTopology): void {
    if (isDeepStrictEqual(topology, this.snapshots.get(shard))) return;
    this.snapshots.set(shard, topology);
    this.listener(shard, topology);
  }
}

function isTried({ state, views }: Peer, shard: string): boolean {
  return state.kind === 'connected' ? views.has(shard) : state.kind !== 'new';
}
