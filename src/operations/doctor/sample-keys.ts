// Reads a sample of each of a master's databases, as bytes.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import type { Word } from '../../resp/encode.js';
import { RECORD_KEY } from '../../shard/link/epoch-guard.js';
import { ReplyError } from '../../topology/control-connection.js';
import { OperatorClient } from '../operator-client.js';
import { infoOf, type ShardSnapshot } from '../status/shard-snapshot.js';

export interface SampledKey {
  readonly db: number;
  readonly key: Buffer;
  /** This is true for a key that only the search found, and that is no part of the fair sample. */
  readonly isSought: boolean;
  /** This is known only for the keys that the search asks for by name. */
  readonly type?: string;
}

export interface KeySample {
  readonly keys: readonly SampledKey[];
  /** Says why a database could not be sampled, or is null if all were. */
  readonly failure: string | null;
}

/** Describes keys that matter although they may be too few to turn up in a sample. */
export interface Search {
  /** These are asked for by name. */
  readonly names: readonly string[];
  /** Says what kind of wanted key this is, or returns null if it is not wanted. */
  kindOf(key: Buffer): string | null;
}

const SAMPLE_KEYS = 1000;
const KEYS_PER_SCAN = 250;
/** After most keys have been deleted, SCAN may return nothing many times in a row. */
const MAX_SCANS = 50;
const SEARCH = { scans: 50, keysPerScan: 1000, ms: 1000, keysPerKind: 50 };
const RECORD = Buffer.from(RECORD_KEY);

class DatabaseSampler {
  readonly keys: SampledKey[] = [];
  private cursor: string | null = '0';

  constructor(
    private readonly client: OperatorClient,
    private readonly db: number,
  ) {}

  /** SCAN orders keys by a hash that no placement uses, so the first keys are a fair sample. */
  async sample(): Promise<void> {
    const { db, keys } = this;
    if (db !== 0) await this.call('SELECT', db);
    for (let n = 0; n < MAX_SCANS && keys.length < SAMPLE_KEYS && this.cursor !== null; n++)
      for (const key of await this.scan(KEYS_PER_SCAN)) keys.push({ db, key, isSought: false });
  }

  /** Scans on from the end of the sample, and keeps only the wanted keys. */
  async search(search: Search): Promise<void> {
    const { db, keys } = this;
    const counts = new Map<string, number>();
    const deadline = performance.now() + SEARCH.ms;
    for (let n = 0; n < SEARCH.scans && this.cursor !== null && performance.now() < deadline; n++) {
      for (const key of await this.scan(SEARCH.keysPerScan)) {
        const kind = search.kindOf(key);
        if (kind === null || counts.get(kind) === SEARCH.keysPerKind) continue;
        counts.set(kind, (counts.get(kind) ?? 0) + 1);
        keys.push({ db, key: Buffer.from(key), isSought: true });
      }
    }
    for (const key of search.names.map((name) => Buffer.from(name))) {
      const at = keys.findIndex((it) => it.key.equals(key));
      if (at === -1 && this.cursor === null) continue;
      const type = String(await this.call('TYPE', key));
      if (at !== -1) keys[at] = { ...keys[at]!, type };
      else if (type !== 'none') keys.push({ db, key, isSought: true, type });
    }
  }

  private async scan(count: number): Promise<Buffer[]> {
    const reply = await this.call('SCAN', this.cursor!, 'COUNT', count);
    if (!Array.isArray(reply) || !Array.isArray(reply[1])) throw new Error('a reply lacks a list');
    const [next, found] = reply as [Buffer, Buffer[]];
    this.cursor = next.toString() === '0' ? null : next.toString();
    return found.filter((key) => !key.equals(RECORD));
  }

  private call(name: string, ...args: Word[]): Promise<unknown> {
    return this.client.callForBytes(name, ...args).catch((cause: Error) => {
      if (!(cause instanceof ReplyError)) throw cause;
      throw new Error(`${name} was refused: ${cause.message}`, { cause });
    });
  }
}

async function sampleDatabase(
  { backend }: Settings,
  { nodes }: ShardSnapshot,
  db: number,
  search?: Search,
): Promise<SampledKey[]> {
  const timeoutMs = 3 * backend.connectTimeoutMs;
  const client = new OperatorClient(nodes[0]!.address, { ...backend, timeoutMs });
  // The time limit holds for the whole sample, and not only for each command.
  const timer = setTimeout(() => client.close(`no reply within ${timeoutMs} ms`), timeoutMs);
  const sampler = new DatabaseSampler(client, db);
  try {
    await client.useOnce(async () => {
      await sampler.sample();
      // The sample is good even if the search runs out of time, or the user may not run TYPE.
      if (search !== undefined) await sampler.search(search).catch(() => {});
    });
    return sampler.keys;
  } finally {
    clearTimeout(timer);
  }
}

/** A `backend.db` other than 0 keeps the fleet to that database, so the rest are not its own. */
function databasesOf({ backend }: Settings, { nodes }: ShardSnapshot): number[] {
  if (backend.db !== 0) return [backend.db];
  const names = [...(infoOf(nodes[0])?.keys() ?? [])].filter((name) => /^db\d+$/.test(name));
  return [...new Set([0, ...names.map((name) => Number(name.slice('db'.length)))])];
}

/** It stops at the first database that fails, and keeps the keys of those before it. */
export async function sampleKeys(
  settings: Settings,
  shard: ShardSnapshot,
  search?: Search,
): Promise<KeySample> {
  const keys: SampledKey[] = [];
  for (const db of databasesOf(settings, shard)) {
    try {
      keys.push(...(await sampleDatabase(settings, shard, db, search)));
    } catch (cause) {
      const where = `shard "${shard.member.name}": ${formatAddress(shard.nodes[0]!.address)}`;
      const database = db === settings.backend.db ? '' : `, database ${db}`;
      return { keys, failure: `${where}${database}, ${(cause as Error).message}` };
    }
  }
  return { keys, failure: null };
}
