// Opens a ShardEndpoint for each shard of a reshard, and keeps it pointed at the current master.

import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import type { Settings } from '../config/settings.js';
import { migrationMapOf, type MigrationMap } from '../layout/migration-map.js';
import type { ShardEndpoint } from '../migration/async-link.js';
import {
  isSameShard,
  membersOf,
  type LayoutConfig,
  type LayoutRecord,
  type Member,
} from '../layout/record.js';
import { ShardCounters } from '../shard/counters.js';
import type { EpochGuard } from '../shard/link/epoch-guard.js';
import { socketRuntime } from '../shard/socket-runtime.js';
import { UNDISCOVERED } from '../topology/cluster/map.js';
import type { ClusterSource } from '../topology/cluster/source.js';
import { Sources } from '../topology/sources.js';
import type { ShardTopology, TopologyWatch } from '../topology/topology.js';

interface WatchedShard {
  readonly member: Member;
  readonly watch: TopologyWatch;
  readonly state: { topology: ShardTopology | null };
}

export const SURVEY_NAME = 'keelway-survey';

const SILENT = pino({ level: 'silent' });
const UNKNOWN: ShardTopology = { kind: 'unknown', reason: 'no sentinel has answered' };

/** Returns an EpochGuard that accepts any layout record, for links that move no keys. */
export function unguardedLinksNamed(name: string): EpochGuard {
  return { nameFor: () => name, checkRecord: () => null };
}

export class ShardEndpoints {
  private readonly entries: WatchedShard[] = [];
  private readonly sources: Sources;
  /** This is null until `membersOf` has been called with a layout that is a cluster. */
  cluster: ClusterSource | null = null;

  constructor(private readonly settings: Settings) {
    this.sources = new Sources(settings, SILENT);
  }

  /**
   * Lists a layout's shards. Rejects if the layout is a cluster and none of its seeds can be used.
   */
  async membersOf(layoutConfig: LayoutConfig): Promise<Member[]> {
    if (layoutConfig.cluster.length === 0) return membersOf(layoutConfig);
    const cluster = (this.cluster = this.sources.useCluster(layoutConfig.cluster)!);
    while (cluster.map === UNDISCOVERED && cluster.failure === null) await sleep(2);
    if (cluster.map === UNDISCOVERED) throw new Error(`unreachable: ${cluster.failure!}`);
    return membersOf(layoutConfig, cluster.map);
  }

  async migrationMapOf(sides: Pick<LayoutRecord, 'layout' | 'move'>): Promise<MigrationMap> {
    for (const side of [sides.layout, sides.move?.from]) if (side) await this.membersOf(side);
    return migrationMapOf(sides, this.cluster?.map);
  }

  /**
   * Resolves once each shard's topology has been reported, or once the wait for that has timed out.
   */
  async open(members: readonly Member[], epochGuard: EpochGuard): Promise<ShardEndpoint[]> {
    const { settings } = this;
    const entries = members.map((member) => this.entryOf(member));
    const deadline = performance.now() + 4 * settings.sentinel.timeoutMs;
    while (entries.some(({ state }) => !state.topology) && performance.now() < deadline)
      await sleep(2);
    return entries.map(({ state }, n) => ({
      context: {
        name: members[n]!.name,
        isCluster: members[n]!.isCluster,
        options: settings,
        runtime: socketRuntime(settings.backend),
        log: SILENT,
        counters: new ShardCounters(),
        epochGuard,
      },
      get topology() {
        return state.topology ?? UNKNOWN;
      },
    }));
  }

  close(): void {
    for (const { watch } of this.entries) watch.close();
    this.sources.useCluster([]);
  }

  private entryOf(member: Member): WatchedShard {
    const known = this.entries.find((it) => isSameShard(it.member, member));
    if (known !== undefined) return known;
    const state: WatchedShard['state'] = { topology: null };
    const watch = this.sources.watch(member, (it) => (state.topology = it));
    this.entries.push({ member, watch, state });
    return this.entries.at(-1)!;
  }
}
