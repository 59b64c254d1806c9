// A proxy's shards, which come and go with the layout.

import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import { ShardCounters } from '../shard/context.js';
import type { Pass } from '../shard/pass.js';
import { Shard } from '../shard/shard.js';
import { socketRuntime } from '../shard/socket-runtime.js';
import { logChange } from '../topology/describe.js';
import { Sources } from '../topology/sources.js';
import type { ShardTopology, TopologyWatch } from '../topology/topology.js';
import type { Member } from './record.js';

/** A shard that has left is still listened to until the slowest proxy has stopped publishing there. */
const FAREWELL_MS = 5000;

interface Entry {
  readonly member: Member;
  readonly shard: Shard;
  readonly log: Logger;
  readonly watch: TopologyWatch;
  farewell: NodeJS.Timeout | null;
}

export class Roster {
  private readonly entries = new Set<Entry>();
  private readonly sources: Sources;

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    private readonly passFor: (name: string) => Pass,
  ) {
    this.sources = new Sources(settings, log);
  }

  /** Those that are leaving among them. */
  get all(): Shard[] {
    return [...this.entries].map(({ shard }) => shard);
  }

  /** Starts the shards that are missing, and lets the others go. */
  keepOnly(members: readonly Member[]): Shard[] {
    const kept = members.map((member) => this.find(member) ?? this.start(member));
    for (const entry of this.entries) {
      clearInterval(entry.farewell ?? undefined);
      entry.farewell = kept.includes(entry)
        ? null
        : setInterval(() => entry.shard.isIdle && this.stop(entry), FAREWELL_MS);
    }
    return kept.map(({ shard }) => shard);
  }

  setLogLevel(level: string): void {
    for (const { log } of this.entries) log.level = level;
  }

  close(): void {
    for (const entry of this.entries) this.stop(entry);
  }

  /** A name always means one server, so this proxy's own way to it stands, unless that lacks Sentinel. */
  private find({ name, address }: Member): Entry | undefined {
    return [...this.entries].findLast(
      ({ member }) => member.name === name && (address !== undefined || !member.address),
    );
  }

  private start(member: Member): Entry {
    const { settings } = this;
    const { name } = member;
    const log = this.log.child({ shard: name });
    const context = {
      name,
      options: settings,
      runtime: socketRuntime(settings.backend),
      log,
      counters: new ShardCounters(),
      pass: this.passFor(name),
    };
    const shard = new Shard(context, () => watch.refresh());
    let logged: ShardTopology | undefined;
    const watch = this.sources.watch(member, member.sentinels, (topology) => {
      logChange(log, logged, topology);
      shard.setTopology((logged = topology));
    });
    const entry = { member, shard, log, watch, farewell: null };
    this.entries.add(entry);
    return entry;
  }

  private stop(entry: Entry): void {
    this.entries.delete(entry);
    clearInterval(entry.farewell ?? undefined);
    entry.watch.close();
    entry.shard.close();
  }
}
