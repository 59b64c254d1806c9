// CatalogLoader, which keeps the catalog up to date with the masters. They may be upgraded, or
// given modules, one at a time.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../log.js';
import { ErrorReply, fieldsOf, infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import { askMaster } from '../../shard/send-and-await.js';
import type { Caller } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import { BUNDLED_ENTRIES } from '../spec/bundled-commands.js';
import { ASSUMED_FACTS, type Catalog, type ServerFacts } from '../spec/catalog.js';
import { entriesInCommandReply } from '../spec/command-reply.js';
import type { CommandEntry } from '../spec/command-entry.js';

const RETRY_MS = 200;
/** Unknown commands from clients cause at most one refresh in this time. */
const THROTTLE_MS = 2000;

export interface CatalogSource {
  shards(): readonly Shard[];
  readonly caller: Caller;
  readonly signal: AbortSignal;
  onChange(): void;
}

interface MasterFacts extends Omit<ServerFacts, 'newestVersion'> {
  /**
   * Identifies the master's build, its modules and its number of commands. Masters that agree in
   * these have the same commands, so only one of them is sent COMMAND.
   */
  readonly build: string;
}

/**
 * True for an error that will go away, unlike the error for a command that is denied or renamed.
 */
function isTransientError(reply: Reply): boolean {
  return reply instanceof ErrorReply && /^(MASTERDOWN|BUSY|ERR no link) /.test(reply.message);
}

function byVersion(a: MasterFacts, b: MasterFacts): number {
  return (
    a.version.localeCompare(b.version, 'en', { numeric: true }) || a.build.localeCompare(b.build)
  );
}

export class CatalogLoader {
  /**
   * Resolves once a master's commands have been loaded, or the first refresh has ended without any.
   */
  readonly loaded: Promise<void>;
  private onLoaded!: () => void;
  private readonly facts = new WeakMap<Shard, MasterFacts>();
  private readonly entriesByBuild = new Map<string, readonly CommandEntry[]>();
  private appliedBuilds = '';
  private appliedShards: readonly Shard[] = [];
  private isRunning = false;
  private isDue = false;
  private throttledUntil = 0;

  constructor(
    private readonly catalog: Catalog,
    private readonly log: Logger,
    private readonly source: CatalogSource,
  ) {
    this.loaded = new Promise((resolve) => (this.onLoaded = resolve));
  }

  /**
   * Asks every master that is serving. A shard that is not serving triggers another refresh later,
   * if its master turns out to be a new process.
   */
  refresh(): void {
    this.isDue = true;
    if (this.isRunning) return;
    this.isRunning = true;
    void this.run()
      .catch((err: unknown) => this.log.error({ err }, "cannot read the servers' commands"))
      .finally(() => {
        this.isRunning = false;
        this.onLoaded();
      });
  }

  /** A shard that has left may have been the oldest, or the one with the fewest databases. */
  onShardsChanged(): void {
    const shards = this.source.shards();
    if (this.appliedShards.some((it) => !shards.includes(it))) this.refresh();
  }

  refreshThrottled(): void {
    if (performance.now() < this.throttledUntil) return;
    this.throttledUntil = performance.now() + THROTTLE_MS;
    this.refresh();
  }

  private async run(): Promise<void> {
    const { source } = this;
    while (this.isDue && !source.signal.aborted) {
      this.isDue = false;
      const isAwaited = (shard: Shard): boolean => shard.hasServed && !this.facts.has(shard);
      const answering = source.shards().filter(({ isServing }) => isServing);
      const found = await Promise.all(answering.map((shard) => this.factsOf(shard)));
      let isComplete = true;
      for (const [n, shard] of answering.entries()) {
        const facts = found[n]!;
        if (facts !== null && (await this.hasEntriesOf(shard, facts))) this.facts.set(shard, facts);
        else isComplete = false;
      }
      this.apply();
      if (isComplete && !source.shards().some(isAwaited)) continue;
      this.isDue = true;
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  private ask(shard: Shard, ...words: Word[]): Promise<Reply> {
    return askMaster(shard, this.source.caller, words);
  }

  private async factsOf(shard: Shard): Promise<MasterFacts | null> {
    const replies = await Promise.all([
      this.ask(shard, 'INFO', 'server'),
      this.ask(shard, 'HELLO'),
      this.ask(shard, 'COMMAND', 'COUNT'),
      this.ask(shard, 'CONFIG', 'GET', 'databases'),
      this.ask(shard, 'CONFIG', 'GET', 'proto-max-bulk-len'),
    ]);
    if (replies.some(isTransientError)) return null;
    const [info, hello, count, config, limit] = replies;
    const server = infoFieldsOf(typeof info === 'string' ? info : '');
    const listed = fieldsOf(hello).get('modules');
    const modules = Array.isArray(listed) ? (listed as Reply[]) : ASSUMED_FACTS.modules;
    const names = modules.map((it) => ['name', 'ver'].map((field) => fieldsOf(it).get(field)));
    return {
      version: server.get('redis_version') ?? ASSUMED_FACTS.version,
      modules,
      databases: Number(fieldsOf(config).get('databases') ?? ASSUMED_FACTS.databases),
      argumentBytes: Number(
        fieldsOf(limit).get('proto-max-bulk-len') ?? ASSUMED_FACTS.argumentBytes,
      ),
      build: JSON.stringify([
        server.get('redis_version') ?? fieldsOf(hello).get('version'),
        server.get('redis_build_id'),
        names.sort(),
        typeof count === 'number' ? count : null,
      ]),
    };
  }

  private async hasEntriesOf(shard: Shard, { build }: MasterFacts): Promise<boolean> {
    if (this.entriesByBuild.has(build)) return true;
    const reply = await this.ask(shard, 'COMMAND');
    if (isTransientError(reply)) return false;
    if (!Array.isArray(reply)) {
      this.log.warn('the backend refuses COMMAND, so only the bundled commands are known');
    }
    this.entriesByBuild.set(
      build,
      Array.isArray(reply) ? entriesInCommandReply(reply) : BUNDLED_ENTRIES,
    );
    return true;
  }

  /**
   * Updates the catalog. A command that any master knows is routed by the entry of the newest
   * master that has it. An older master that lacks the command refuses it itself.
   */
  private apply(): void {
    const { catalog, entriesByBuild } = this;
    this.appliedShards = this.source.shards();
    const all = this.appliedShards.flatMap((it) => this.facts.get(it) ?? []).sort(byVersion);
    if (all.length === 0) return;
    const builds = [...new Set(all.map(({ build }) => build))];
    if (builds.join() !== this.appliedBuilds) {
      this.appliedBuilds = builds.join();
      const entries = builds.flatMap((build) => entriesByBuild.get(build) ?? []);
      catalog.entries = [...new Map(entries.map((entry) => [entry.name, entry])).values()];
      catalog.rebuild(this.log);
    }
    for (const build of entriesByBuild.keys())
      if (!builds.includes(build)) entriesByBuild.delete(build);
    const { argumentBytes: limitBefore } = catalog.server;
    catalog.server = {
      version: all[0]!.version,
      newestVersion: all.at(-1)!.version,
      modules: all[0]!.modules,
      databases: Math.min(...all.map(({ databases }) => databases)),
      argumentBytes: Math.min(...all.map(({ argumentBytes }) => argumentBytes)),
    };
    if (catalog.server.argumentBytes !== limitBefore) this.source.onChange();
    this.onLoaded();
  }
}
