// Gives each shard the source of its topology, and shares a source among the shards that can.

import type { Settings } from '../config/settings.js';
import { overlap, type Address } from '../io/address.js';
import type { Logger } from '../log.js';
import { ClusterSource } from './cluster/source.js';
import { SentinelSource } from './sentinel/source.js';
import type { Member, ShardTopology, TopologyWatch } from './topology.js';

type Listener = (topology: ShardTopology) => void;

interface Group {
  readonly sentinels: readonly Address[];
  readonly source: SentinelSource;
  readonly listeners: Map<string, Listener>;
}

export class Sources {
  private readonly groups = new Set<Group>();
  private cluster: ClusterSource | null = null;

  constructor(
    private readonly settings: Pick<Settings, 'sentinel' | 'backend'>,
    private readonly log: Logger,
  ) {}

  /**
   * Returns the one ClusterSource, and starts it if there is none. A running source is kept even if
   * its seeds differ from these. With no seeds, this closes the source and returns null.
   */
  useCluster(seeds: readonly Address[]): ClusterSource | null {
    if (seeds.length > 0)
      return (this.cluster ??= new ClusterSource(seeds, this.settings.backend, this.log));
    this.cluster?.close();
    return (this.cluster = null);
  }

  /** For a shard with a fixed address, the listener is called once, before this returns. */
  watch({ name, address, sentinels, isCluster }: Member, listener: Listener): TopologyWatch {
    if (isCluster) return this.cluster!.watch(name, listener);
    if (address !== undefined) {
      listener({ kind: 'up', master: address, replicas: [] });
      return { refresh() {}, close() {} };
    }
    const isShared = (it: Group): boolean =>
      overlap(it.sentinels, sentinels) && !it.listeners.has(name);
    const group = [...this.groups].find(isShared) ?? this.open(sentinels);
    const { source, listeners } = group;
    listeners.set(name, listener);
    source.add(name);
    return {
      refresh: () => source.refresh(name),
      requestFailover: (master) => source.requestFailover(name, master),
      close: () => {
        if (listeners.delete(name)) source.remove(name);
        if (listeners.size === 0 && this.groups.delete(group)) source.close();
      },
    };
  }

  private open(sentinels: readonly Address[]): Group {
    const { sentinel, backend } = this.settings;
    const source = new SentinelSource([], { sentinels, sentinel, backend }, this.log);
    const group = { sentinels, source, listeners: new Map<string, Listener>() };
    source.start((name, topology) => group.listeners.get(name)?.(topology));
    this.groups.add(group);
    return group;
  }
}
