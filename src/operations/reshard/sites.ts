// The shards that a reshard deals with, each followed through its failovers.

import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import type { Settings } from '../../config/settings.js';
import type { Site } from '../../layout/line.js';
import { isSamePlace, type Member } from '../../layout/record.js';
import { ShardCounters } from '../../shard/context.js';
import type { Pass } from '../../shard/pass.js';
import { socketRuntime } from '../../shard/socket-runtime.js';
import { Sources } from '../../topology/sources.js';
import type { ShardTopology, TopologyWatch } from '../../topology/topology.js';

interface Entry {
  readonly member: Member;
  readonly watch: TopologyWatch;
  readonly state: { topology: ShardTopology | null };
}

export const SURVEY_NAME = 'keelway-survey';

const SILENT = pino({ level: 'silent' });
const UNKNOWN: ShardTopology = { kind: 'unknown', reason: 'no sentinel has answered' };

/** For links that move nothing, and so need follow no record. */
export function passNamed(name: string): Pass {
  return { nameFor: () => name, objectionTo: () => null };
}

export class Sites {
  private readonly entries: Entry[] = [];
  private readonly sources: Sources;

  constructor(private readonly settings: Settings) {
    this.sources = new Sources(settings, SILENT);
  }

  /** Resolves once the sentinels have had their say on each. */
  async open(members: readonly Member[], pass: Pass): Promise<Site[]> {
    const { settings } = this;
    const entries = members.map((member) => this.entryOf(member));
    const deadline = performance.now() + 4 * settings.sentinel.timeoutMs;
    while (entries.some(({ state }) => !state.topology) && performance.now() < deadline)
      await sleep(2);
    return entries.map(({ state }, n) => ({
      context: {
        name: members[n]!.name,
        options: settings,
        runtime: socketRuntime(settings.backend),
        log: SILENT,
        counters: new ShardCounters(),
        pass,
      },
      get topology() {
        return state.topology ?? UNKNOWN;
      },
    }));
  }

  close(): void {
    for (const { watch } of this.entries) watch.close();
  }

  private entryOf(member: Member): Entry {
    const known = this.entries.find((it) => isSamePlace(it.member, member));
    if (known !== undefined) return known;
    const state: Entry['state'] = { topology: null };
    const watch = this.sources.watch(member, member.sentinels, (it) => (state.topology = it));
    this.entries.push({ member, watch, state });
    return this.entries.at(-1)!;
  }
}
