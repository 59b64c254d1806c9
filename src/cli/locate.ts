// `keelway locate`: says which shard holds each key. It connects to nothing, unless to a cluster.

import { pipeline } from 'node:stream/promises';
import { InvalidArgumentError, type Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { hidePasswords } from '../io/hide-passwords.js';
import { addSettingFlags, LAYOUT_FLAGS, settingsFrom } from './setting-flags.js';
import { splitRecords } from './split-records.js';

const LINE_FEED = 0x0a;

const EXAMPLES = `
Examples:
  keelway locate --config keelway.yaml user:1 'cart:{42}:items'
  keelway locate --config keelway.yaml --db 1 celery
  keelway locate --config keelway.yaml -- -key-with-a-dash
  keelway locate --cluster 10.0.0.5:7000 user:1
  redis-cli --scan | keelway locate --config keelway.yaml --json`;

interface Flags extends SettingFlags {
  readonly db?: number;
  readonly json?: boolean;
  readonly null?: boolean;
}

type Locator = (key: Buffer) => string;

export function registerLocate(program: Command): void {
  addSettingFlags(program.command('locate'), LAYOUT_FLAGS)
    .summary("print each key's shard")
    .description(
      "Print a line per key: its shard's name, a tab, and the key. Works offline, except that a cluster is asked.",
    )
    .argument('[key...]', 'keys to look up; without any, each line of stdin is a key')
    .option(
      '--db <number>',
      "the keys' database, as the nodes number it (default: backend.db)",
      databaseIn,
    )
    .option('--json', 'print a line of JSON for each key')
    .option('-0, --null', 'keys on stdin end with a NUL byte, in place of a line feed')
    .addHelpText('after', EXAMPLES)
    .action(locate);
}

function databaseIn(text: string): number {
  if (!/^\d{1,9}$/.test(text))
    throw new InvalidArgumentError('It must be a whole number, such as 1.');
  return Number(text);
}

async function locate(
  keys: string[],
  { db, json, null: endsWithNul, ...flags }: Flags,
): Promise<void> {
  if (keys.length === 0 && process.stdin.isTTY) {
    throw new Error("missing required argument 'key'; give keys as arguments, or pipe them in");
  }
  const settings = await settingsFrom(flags);
  const { whyUnusable } = await import('../config/pin-conflicts.js');
  const objection = whyUnusable(db, settings);
  if (objection !== null) throw new Error(`--db ${objection}`);
  const { jsonLine, textLine } = await import('./locate-lines.js');
  const shardOf = await (settings.cluster.length > 0
    ? byCluster(settings)
    : byLayout(settings, db ?? settings.backend.db));
  const lineOf = json ? jsonLine : textLine;
  async function* lines(): AsyncGenerator<string> {
    if (keys.length > 0) {
      yield keys.map((key) => lineOf(shardOf(Buffer.from(key)), shownArgument(key))).join('');
      return;
    }
    for await (const batch of splitRecords(process.stdin, endsWithNul ? 0 : LINE_FEED)) {
      yield batch.map((key) => lineOf(shardOf(key), key)).join('');
    }
  }
  await pipeline(lines, process.stdout, { end: false }).catch((error: NodeJS.ErrnoException) => {
    // A reader such as `head` may leave before the input ends.
    if (error.code !== 'EPIPE') throw error;
  });
}

/** An argument that is a Redis URL is more likely a misplaced address than a key. */
function shownArgument(key: string): Buffer {
  return Buffer.from(/^rediss?:\/\//i.test(key) ? hidePasswords(key, [key]) : key);
}

async function byLayout(settings: Settings, db: number): Promise<Locator> {
  const { KeyMap } = await import('../layout/key-map.js');
  const keyMap = new KeyMap(settings);
  return (key) => settings.shards[keyMap.indexOfKey(key, db)]!.name;
}

async function byCluster({ cluster, backend }: Settings): Promise<Locator> {
  const { shardNameOf, viewCluster } = await import('../operations/status/cluster-view.js');
  const { slotOfKey } = await import('../placement/slots.js');
  const { quote } = await import('../io/format-text.js');
  const view = await viewCluster(cluster, backend);
  return (key) => {
    const slot = slotOfKey(key, 0, key.length);
    const name = shardNameOf(view, slot);
    if (name !== null) return name;
    throw new Error(`no master serves slot ${slot}, of ${quote(key)}; run redis-cli --cluster fix`);
  };
}
