// Publishes the topology of shards under Sentinel, from the configured sentinels and their peers.

import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { Logger } from '../../log.js';
import { withControlClient } from '../control-client.js';
import { CredentialsError, optionsFor, ReplyError } from '../control-connection.js';
import { LockTakenError } from '../failover-lock.js';
import type {
  KnownTopology,
  ShardTopology,
  TopologyListener,
  TopologySource,
} from '../topology.js';
import { snapshot } from './merge-views.js';
import { explainMissingMaster } from './no-master-reason.js';
import { forceFailover } from './forced-failover.js';
import { MasterChoice, type MasterState } from './master-choice.js';
import { SentinelSet, type ConnectedVoter } from './sentinel-set.js';
import type { SentinelConnection } from './sentinel-connection.js';
import { countVotes, describeSides, type Vote } from './vote.js';

type Options = Pick<Settings, 'sentinels' | 'sentinel' | 'backend'>;

const REFRESH_GAP_MS = 100;
const FAILOVER_RETRY_MS = 500;
/**
 * A hold is reviewed this often, because its time limit can pass without any event from a sentinel.
 */
const HOLD_REVIEW_MS = 100;
/** While the vote goes against the followed master, it and the sentinels are asked this often. */
const DISPUTE_POLL_MS = 1000;

interface ShardState {
  readonly choice: MasterChoice;
  /** These sentinels vote for the followed master. Those in `outvoted` vote for another. */
  believed: readonly ConnectedVoter[];
  outvoted: readonly ConnectedVoter[];
  published?: ShardTopology;
  lastKnown?: KnownTopology;
  refreshedAt: number;
  /** This is null unless the vote goes against the followed master. */
  dispute: { masterState: MasterState; askedAt: number } | null;
  loggedDisagreement: string | null;
}

export class SentinelSource implements TopologySource {
  private listener: TopologyListener = () => {};
  private peers: SentinelSet | null = null;
  private readonly states = new Map<string, ShardState>();
  /** This proxy is asking Sentinel for a failover of these shards. */
  private readonly forcedFailovers = new Set<string>();
  private holdReview: NodeJS.Timeout | null = null;
  private isClosed = false;
  /** Every SentinelConnection reads this same array, so it is changed in place. */
  private readonly shards: string[] = [];

  constructor(
    shards: readonly string[],
    private readonly options: Options,
    private readonly log: Logger,
  ) {
    for (const shard of shards) this.add(shard);
  }

  start(listener: TopologyListener): void {
    this.listener = listener;
    this.peers = new SentinelSet(this.shards, this.options, this.log, {
      onChange: (shards) => shards.forEach((shard) => this.review(shard)),
      isOutvoted: (peer) => this.isOutvoted(peer),
    });
  }

  add(shard: string): void {
    this.shards.push(shard);
    this.states.set(shard, {
      choice: new MasterChoice(),
      believed: [],
      outvoted: [],
      refreshedAt: -Infinity,
      dispute: null,
      loggedDisagreement: null,
    });
    for (const peer of this.peers?.all ?? []) peer.refresh(shard);
  }

  remove(shard: string): void {
    this.shards.splice(this.shards.indexOf(shard), 1);
    this.states.delete(shard);
    for (const peer of this.peers?.all ?? []) peer.forget(shard);
  }

  refresh(shard: string): void {
    const now = performance.now();
    const state = this.states.get(shard);
    if (state === undefined || now - state.refreshedAt < REFRESH_GAP_MS) return;
    state.refreshedAt = now;
    for (const peer of this.peers?.all ?? []) peer.refresh(shard);
  }

  /** This does nothing while this proxy or another is already asking, so it is cheap to repeat. */
  requestFailover(shard: string, master: Address): void {
    if (this.forcedFailovers.has(shard)) return;
    this.forcedFailovers.add(shard);
    const sentinels = (this.states.get(shard)?.believed ?? []).map(({ address }) => address);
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
    for (const peer of this.peers?.all ?? []) peer.close();
  }

  private isOutvoted(peer: SentinelConnection): boolean {
    const isAmong = (group: 'believed' | 'outvoted'): boolean =>
      [...this.states.values()].some((state) => state[group].some((it) => it.peer === peer));
    return isAmong('outvoted') && !isAmong('believed');
  }

  private review(shard: string): void {
    const state = this.states.get(shard);
    if (state === undefined || this.isClosed) return;
    const peers = this.peers!;
    const voters = peers.votersOn(shard);
    const vote = countVotes(voters);
    if (state.choice.current === null && !this.hasHeardEnough(shard, vote)) return;
    const decision = state.choice.decide(vote, {
      now: performance.now(),
      configured: peers.configured.length,
      masterState: state.dispute?.masterState ?? 'unasked',
    });
    if (decision.kind === 'hold' || decision.kind === 'stay') this.pollDuringDispute(shard, state);
    else state.dispute = null;
    if (decision.kind === 'none' || decision.kind === 'hold') {
      const reason =
        decision.kind === 'hold' ? decision.reason : explainMissingMaster(shard, peers.all);
      state.outvoted = [];
      return this.publish(shard, state, { kind: 'unknown', reason });
    }

    const { masterAtEpoch } = decision;
    const own = vote.sides.find(({ master }) => isSameAddress(master, masterAtEpoch.master));
    state.believed = voters.filter((it) => own?.voters.includes(it));
    state.outvoted = voters.filter((it) => !state.believed.includes(it));
    const split = `the sentinels disagree about the master: ${describeSides(vote.sides)}`;
    const disagreement =
      decision.kind === 'stay' ? decision.reason : vote.sides.length > 1 ? split : null;
    if (disagreement !== null && disagreement !== state.loggedDisagreement) {
      this.log.error(
        { shard },
        `${disagreement}; going on with ${formatAddress(masterAtEpoch.master)}`,
      );
    }
    state.loggedDisagreement = disagreement;
    // A sentinel that has just been lost may still be promoting a replica.
    const failovers = peers.all
      .filter(
        (peer) =>
          peer.views.get(shard) === undefined || state.believed.some((it) => it.peer === peer),
      )
      .flatMap((peer) => peer.failoverOf(shard) ?? []);
    const views = state.believed.map(({ view }) => view);
    const topology = snapshot(masterAtEpoch, views, failovers, state.lastKnown);
    this.publish(shard, state, topology);
    if (topology.kind === 'failing-over') this.reviewHoldsSoon();
  }

  /**
   * At start-up the proxy waits for a majority of the sentinels, or until it has tried them all,
   * because the first to answer may be stale or belong to another fleet.
   */
  private hasHeardEnough(shard: string, { leaders: [leader] }: Vote): boolean {
    const { all, configured } = this.peers!;
    const isAware = (peer: SentinelConnection): boolean => peer.views.get(shard) !== null;
    const isBacked =
      leader !== undefined &&
      2 * leader.configured > configured.filter(isAware).length &&
      2 * leader.voters.length > all.filter(isAware).length;
    return isBacked || all.every((it) => isTried(it, shard));
  }

  private reviewHoldsSoon(): void {
    this.holdReview ??= setTimeout(() => {
      this.holdReview = null;
      for (const [shard, { published, dispute }] of this.states) {
        if (published?.kind === 'failing-over' || dispute !== null) this.review(shard);
      }
    }, HOLD_REVIEW_MS);
  }

  private pollDuringDispute(shard: string, state: ShardState): void {
    const dispute = (state.dispute ??= { masterState: 'unasked', askedAt: -Infinity });
    const master = state.choice.current?.master;
    this.reviewHoldsSoon();
    if (performance.now() - dispute.askedAt < DISPUTE_POLL_MS) return;
    dispute.askedAt = performance.now();
    this.refresh(shard);
    if (master !== undefined) void this.stateOf(master).then((it) => (dispute.masterState = it));
  }

  private async stateOf(master: Address): Promise<MasterState> {
    const options = optionsFor(this.options, 'backend');
    try {
      const role = await withControlClient(master, options, (node) => node.call('ROLE'));
      return Array.isArray(role) && role[0] === 'master' ? 'master' : 'replica';
    } catch (error) {
      // A node that refuses the question is still there.
      return error instanceof ReplyError || error instanceof CredentialsError ? 'master' : 'gone';
    }
  }

  private publish(shard: string, state: ShardState, topology: ShardTopology): void {
    if (isDeepStrictEqual(topology, state.published)) return;
    state.published = topology;
    if (topology.kind !== 'unknown') state.lastKnown = topology;
    this.listener(shard, topology);
  }
}

function isTried({ state, views }: SentinelConnection, shard: string): boolean {
  return state.kind === 'connected' ? views.has(shard) : state.kind !== 'new';
}
