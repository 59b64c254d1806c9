// Publishes the topology of a Redis Cluster's shards, and which of them has each slot.

import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../config/settings.js';
import { overlap, type Address } from '../../io/address.js';
import type { Logger } from '../../log.js';
import type { ShardTopology, TopologyWatch } from '../topology.js';
import { ClusterChoice } from './cluster-choice.js';
import { TopologyPoller } from './topology-poller.js';
import { isBehind, isSameRouting, mapOf, successorOf, topologyOf, UNDISCOVERED } from './map.js';
import type { ClusterMap, ClusterShard } from './map.js';
import type { ClusterNode } from './nodes.js';
import { askSeeds, isSameCluster, type SeedVote } from './seed-vote.js';

const POLL_MS = 1000;
/** However many commands are redirected, nodes are asked no more often than this. */
const GAP_MS = 100;
/** For this long, a MOVED reply overrides any CLUSTER NODES reply that contradicts it. */
const TRUST_REDIRECT_MS = 2000;
/**
 * If no view has been accepted for this long, the cluster counts as lost, and even a view that
 * looks out of date is accepted.
 */
const LOST_AFTER_MS = 5000;
/**
 * Seeds are asked at the first interval while no cluster can be used, and otherwise at the second.
 */
const SEED_POLL_MS = { inTrouble: 250, usual: 5000 };
/**
 * Another cluster must win the seeds' vote for this long before it replaces one that still answers.
 */
const SETTLE_MS = 3000;

/** Nodes ping each other within half of cluster-node-timeout, which is 15 s by default. */
const GOSSIP_MS = 8000;

interface Watcher {
  readonly listener: (topology: ShardTopology) => void;
  lastNotified: ShardTopology | null;
}

export class ClusterSource {
  map: ClusterMap = UNDISCOVERED;
  /** Says why there is no map yet, or why it is unclear whether the map is of the right cluster. */
  failure: string | null = null;
  /**
   * This is called when the list of shards or a slot's shard changes. A failover changes neither.
   */
  onRouting: (before: ClusterMap) => void = () => {};

  private readonly poller: TopologyPoller;
  private readonly choice: ClusterChoice;
  private readonly watchers = new Map<string, Watcher>();
  private readonly redirected = new Map<number, { readonly id: string; readonly until: number }>();
  private readonly demotedAt = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;
  private dueAt = 0;
  private askedAt = -Infinity;
  private acceptedAt = -Infinity;
  private seedTimer: NodeJS.Timeout | undefined;
  private seedsAskedAt = -Infinity;
  /** A node at one of the cluster's addresses has answered for another cluster. */
  private hasMetForeignNode = false;
  private outvotedAt = Infinity;
  private loggedDisagreement: string | null = null;
  private readonly closing = new AbortController();

  constructor(
    private readonly seeds: readonly Address[],
    private readonly backend: Settings['backend'],
    private readonly log: Logger,
  ) {
    this.poller = new TopologyPoller(backend);
    this.choice = new ClusterChoice(seeds.length);
    void this.pollSeeds();
  }

  /** If the shard is known, the listener gets its first snapshot before this returns. */
  watch(name: string, listener: Watcher['listener']): TopologyWatch {
    const watcher = { listener, lastNotified: null };
    this.watchers.set(name, watcher);
    this.notifyWatchers();
    return {
      refresh: () => this.refresh(),
      isStranger: (id) => this.map !== UNDISCOVERED && !this.nodes.some((it) => it.id === id),
      close: () => void (this.watchers.get(name) === watcher && this.watchers.delete(name)),
    };
  }

  /** Polls a node soon, because the map looks wrong. It is cheap to repeat. */
  refresh(): void {
    if (this.dueAt > this.askedAt + GAP_MS) this.pollAt(this.askedAt + GAP_MS);
  }

  /**
   * Finds the shard whose master a redirect names. An address that no view has shown is never used.
   */
  shardAt({ host, port }: Address): ClusterShard | null {
    const found = this.map.shards.filter(
      ({ nodes: [master] }) => master?.address.port === port && master.hosts.includes(host),
    );
    return found.length === 1 ? found[0]! : null;
  }

  /** Applies a MOVED reply to the map. Returns whether it names the master of a known shard. */
  noteMoved(slot: number, address: Address): boolean {
    const shard = this.shardAt(address);
    this.refresh();
    if (shard === null) return false;
    const { shards, table } = this.map;
    const shardIndex = shards.indexOf(shard);
    this.redirected.set(slot, {
      id: shard.nodes[0]!.id,
      until: performance.now() + TRUST_REDIRECT_MS,
    });
    if (table[slot] !== shardIndex) this.setMap({ shards, table: table.with(slot, shardIndex) });
    return true;
  }

  close(): void {
    this.closing.abort();
    clearTimeout(this.timer);
    clearTimeout(this.seedTimer);
    this.poller.close();
  }

  private get isClosed(): boolean {
    return this.closing.signal.aborted;
  }

  private get nodes(): ClusterNode[] {
    return this.map.shards.flatMap(({ nodes }) => nodes);
  }

  private get isLost(): boolean {
    return performance.now() - this.acceptedAt > LOST_AFTER_MS;
  }

  /**
   * Seeds that are nodes of the cluster are polled anyway. While all is well, a vote is needed only
   * if a seed is not such a node, or if a node has answered for another cluster.
   */
  private async pollSeeds(): Promise<void> {
    const known = this.nodes.map(({ address }) => address);
    const isDue = performance.now() - this.seedsAskedAt >= SEED_POLL_MS.usual;
    const isInDoubt = this.hasMetForeignNode || this.seeds.some((it) => !overlap([it], known));
    if (this.isLost || this.failure !== null || (isDue && isInDoubt)) {
      this.seedsAskedAt = performance.now();
      const isThorough = this.map !== UNDISCOVERED && !this.isLost;
      this.hasMetForeignNode = false;
      const vote = await askSeeds(this.seeds, this.backend, {
        isThorough,
        signal: this.closing.signal,
      });
      if (this.isClosed) return;
      this.onSeedVote(vote);
    }
    const pause = SEED_POLL_MS.inTrouble * (0.75 + Math.random() / 2);
    this.seedTimer = setTimeout(() => void this.pollSeeds(), pause);
  }

  private onSeedVote(vote: SeedVote): void {
    const { isLost, outvotedAt } = this;
    const now = performance.now();
    this.outvotedAt = Infinity;
    if (this.map === UNDISCOVERED) {
      if (vote.winner === null) return this.setFailure(vote.trouble);
      this.logDisagreement(vote.trouble);
      return this.followCluster(vote.winner.nodes);
    }
    const decision = this.choice.decide(vote, { nodes: this.nodes, isLost });
    if (decision.kind === 'stay') {
      this.logDisagreement(decision.disagreement);
      return this.setFailure(null);
    }
    if (decision.kind === 'hold') return this.setFailure(decision.reason);
    if (decision.kind === 'other' && !isLost && now - outvotedAt < SETTLE_MS) {
      this.outvotedAt = Math.min(outvotedAt, now);
      return this.setFailure(decision.reason);
    }
    if (decision.kind === 'other') {
      this.log.warn(`${decision.reason}; following that one`);
      this.choice.leaveCluster(this.nodes);
    }
    this.followCluster(decision.nodes);
  }

  private followCluster(nodes: readonly ClusterNode[]): void {
    this.failure = null;
    this.acceptedAt = -Infinity;
    this.acceptView(nodes);
    this.pollAt(performance.now() + GAP_MS);
  }

  private logDisagreement(disagreement: string | null): void {
    if (disagreement !== null && disagreement !== this.loggedDisagreement)
      this.log.error(`${disagreement}; ignoring the odd ones`);
    this.loggedDisagreement = disagreement;
  }

  private setFailure(failure: string | null): void {
    this.failure = failure;
    this.notifyWatchers();
  }

  private pollAt(time: number): void {
    clearTimeout(this.timer);
    this.dueAt = time;
    if (!this.isClosed) this.timer = setTimeout(() => this.poll(), time - performance.now());
  }

  private poll(): void {
    const askedAt = (this.askedAt = performance.now());
    // Should this node not answer soon, the next is asked.
    this.pollAt(askedAt + 2.5 * GAP_MS);
    this.poller
      .ask(this.nodes.map(({ address }) => address))
      .then((nodes) => {
        if (this.isClosed) return;
        const isOurs = nodes !== null && isSameCluster(nodes, this.nodes);
        this.hasMetForeignNode ||= nodes !== null && !isOurs;
        const isAccepted = isOurs && this.acceptView(nodes);
        const isQuiet = isAccepted && this.map.shards.every(({ nodes }) => !nodes[0]!.isDown);
        const hasNewer = this.askedAt !== askedAt || this.dueAt <= askedAt + GAP_MS;
        if (hasNewer) return;
        if (isQuiet) this.pollAt(askedAt + POLL_MS * (0.75 + Math.random() / 2));
        else if (this.failure === null && !isAccepted) this.refresh();
      })
      .catch((err: unknown) => this.log.error({ err }, 'internal error'));
  }

  private acceptView(nodes: readonly ClusterNode[]): boolean {
    const now = performance.now();
    for (const [slot, { until }] of this.redirected) if (until < now) this.redirected.delete(slot);
    const redirected = new Map([...this.redirected].map(([slot, { id }]) => [slot, id]));
    if (now - this.acceptedAt < LOST_AFTER_MS && isBehind(nodes, this.map, redirected))
      return false;
    this.acceptedAt = now;
    this.setMap(
      mapOf(
        nodes.map((it) => this.withDemotion(it, nodes, now)),
        this.map,
        redirected,
      ),
    );
    return true;
  }

  /** Nodes hear at once that a master has lost its slots, and only seconds later that it is a replica. */
  private withDemotion(node: ClusterNode, nodes: readonly ClusterNode[], now: number): ClusterNode {
    const { demotedAt } = this;
    const masterId = successorOf(node, nodes, this.map);
    if (masterId === null) demotedAt.delete(node.id);
    else if (!demotedAt.has(node.id)) demotedAt.set(node.id, now);
    return now - (demotedAt.get(node.id) ?? -Infinity) < GOSSIP_MS ? { ...node, masterId } : node;
  }

  private setMap(map: ClusterMap): void {
    const before = this.map;
    this.map = map;
    if (map.shards !== before.shards) this.notifyWatchers();
    if (!isSameRouting(before, map)) this.onRouting(before);
  }

  private notifyWatchers(): void {
    const { failure: reason } = this;
    for (const shard of this.map.shards) {
      const watcher = this.watchers.get(shard.name);
      const topology = reason === null ? topologyOf(shard) : ({ kind: 'unknown', reason } as const);
      if (!watcher || topology === null || isDeepStrictEqual(topology, watcher.lastNotified))
        continue;
      watcher.lastNotified = topology;
      watcher.listener(topology);
    }
  }
}
