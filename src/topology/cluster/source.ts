// The topology of a Redis Cluster's shards, and which of them has each slot.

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
/** How long a redirect outweighs the views that contradict it. */
const PIN_MS = 2000;
/** When no other view has been taken for this long, one that looks old is all there is. */
const DOUBT_MS = 5000;
/** How often seeds are asked: while there is no cluster to use, and while all is well. */
const SEED_POLL_MS = { inTrouble: 250, usual: 5000 };
/** Another cluster must have the seeds for this long before it replaces one that still answers. */
const SETTLE_MS = 3000;

/** Nodes ping each other within half of cluster-node-timeout, which is 15 s by default. */
const GOSSIP_MS = 8000;

interface Watcher {
  readonly listener: (topology: ShardTopology) => void;
  told: ShardTopology | null;
}

export class ClusterSource {
  map: ClusterMap = UNDISCOVERED;
  /** Why there is no map yet, or why nobody can tell whether the map is of the right cluster. */
  failure: string | null = null;
  /** For a change of the shards or of a slot's shard. A failover is neither. */
  onRouting: (before: ClusterMap) => void = () => {};

  private readonly poller: TopologyPoller;
  private readonly choice: ClusterChoice;
  private readonly watchers = new Map<string, Watcher>();
  private readonly pins = new Map<number, { readonly id: string; readonly until: number }>();
  private readonly demotedAt = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;
  private dueAt = 0;
  private askedAt = -Infinity;
  private takenAt = -Infinity;
  private seedTimer: NodeJS.Timeout | undefined;
  private seedsAskedAt = -Infinity;
  /** A node at one of the cluster's addresses has answered for another cluster. */
  private hasMetStranger = false;
  private challengedAt = Infinity;
  private loggedDoubt: string | null = null;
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

  /** A shard that is known has its first snapshot from within this call. */
  watch(name: string, listener: Watcher['listener']): TopologyWatch {
    const watcher = { listener, told: null };
    this.watchers.set(name, watcher);
    this.tellWatchers();
    return {
      refresh: () => this.refresh(),
      isStranger: (id) => this.map !== UNDISCOVERED && !this.nodes.some((it) => it.id === id),
      close: () => void (this.watchers.get(name) === watcher && this.watchers.delete(name)),
    };
  }

  /** A hint that the map looks wrong. Cheap to repeat. */
  refresh(): void {
    if (this.dueAt > this.askedAt + GAP_MS) this.pollAt(this.askedAt + GAP_MS);
  }

  /** The shard whose master a redirect names. An address that no view has shown is never used. */
  shardAt({ host, port }: Address): ClusterShard | null {
    const found = this.map.shards.filter(
      ({ nodes: [master] }) => master?.address.port === port && master.hosts.includes(host),
    );
    return found.length === 1 ? found[0]! : null;
  }

  /** Takes a MOVED. Returns whether it names a shard's master. */
  noteMoved(slot: number, address: Address): boolean {
    const shard = this.shardAt(address);
    this.refresh();
    if (shard === null) return false;
    const { shards, table } = this.map;
    const place = shards.indexOf(shard);
    this.pins.set(slot, { id: shard.nodes[0]!.id, until: performance.now() + PIN_MS });
    if (table[slot] !== place) this.setMap({ shards, table: table.with(slot, place) });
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
    return performance.now() - this.takenAt > DOUBT_MS;
  }

  /** Seeds that are nodes of the cluster are asked anyway, and need a vote only if one turns stranger. */
  private async pollSeeds(): Promise<void> {
    const known = this.nodes.map(({ address }) => address);
    const isDue = performance.now() - this.seedsAskedAt >= SEED_POLL_MS.usual;
    const isInDoubt = this.hasMetStranger || this.seeds.some((it) => !overlap([it], known));
    if (this.isLost || this.failure !== null || (isDue && isInDoubt)) {
      this.seedsAskedAt = performance.now();
      const isThorough = this.map !== UNDISCOVERED && !this.isLost;
      this.hasMetStranger = false;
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
    const { isLost, challengedAt } = this;
    const now = performance.now();
    this.challengedAt = Infinity;
    if (this.map === UNDISCOVERED) {
      if (vote.winner === null) return this.setFailure(vote.trouble);
      this.logDoubt(vote.trouble);
      return this.adopt(vote.winner.nodes);
    }
    const decision = this.choice.decide(vote, { nodes: this.nodes, isLost });
    if (decision.kind === 'stay') {
      this.logDoubt(decision.doubt);
      return this.setFailure(null);
    }
    if (decision.kind === 'hold') return this.setFailure(decision.reason);
    if (decision.kind === 'other' && !isLost && now - challengedAt < SETTLE_MS) {
      this.challengedAt = Math.min(challengedAt, now);
      return this.setFailure(decision.reason);
    }
    if (decision.kind === 'other') {
      this.log.warn(`${decision.reason}; following that one`);
      this.choice.leaveCluster(this.nodes);
    }
    this.adopt(decision.nodes);
  }

  private adopt(nodes: readonly ClusterNode[]): void {
    this.failure = null;
    this.takenAt = -Infinity;
    this.take(nodes);
    this.pollAt(performance.now() + GAP_MS);
  }

  private logDoubt(doubt: string | null): void {
    if (doubt !== null && doubt !== this.loggedDoubt)
      this.log.error(`${doubt}; ignoring the odd ones`);
    this.loggedDoubt = doubt;
  }

  private setFailure(failure: string | null): void {
    this.failure = failure;
    this.tellWatchers();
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
        this.hasMetStranger ||= nodes !== null && !isOurs;
        const isTaken = isOurs && this.take(nodes);
        const isQuiet = isTaken && this.map.shards.every(({ nodes }) => !nodes[0]!.isDown);
        const hasNewer = this.askedAt !== askedAt || this.dueAt <= askedAt + GAP_MS;
        if (hasNewer) return;
        if (isQuiet) this.pollAt(askedAt + POLL_MS * (0.75 + Math.random() / 2));
        else if (this.failure === null && !isTaken) this.refresh();
      })
      .catch((err: unknown) => this.log.error({ err }, 'internal error'));
  }

  private take(nodes: readonly ClusterNode[]): boolean {
    const now = performance.now();
    for (const [slot, { until }] of this.pins) if (until < now) this.pins.delete(slot);
    const pins = new Map([...this.pins].map(([slot, { id }]) => [slot, id]));
    if (now - this.takenAt < DOUBT_MS && isBehind(nodes, this.map, pins)) return false;
    this.takenAt = now;
    this.setMap(
      mapOf(
        nodes.map((it) => this.withDemotion(it, nodes, now)),
        this.map,
        pins,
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
    if (map.shards !== before.shards) this.tellWatchers();
    if (!isSameRouting(before, map)) this.onRouting(before);
  }

  private tellWatchers(): void {
    const { failure: reason } = this;
    for (const shard of this.map.shards) {
      const watcher = this.watchers.get(shard.name);
      const topology = reason === null ? topologyOf(shard) : ({ kind: 'unknown', reason } as const);
      if (!watcher || topology === null || isDeepStrictEqual(topology, watcher.told)) continue;
      watcher.told = topology;
      watcher.listener(topology);
    }
  }
}
