// `keelway locate`: says which shard holds each key. It connects to nothing, unless to a cluster.

import { InvalidArgumentError, type Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import { addSettingFlags, LAYOUT_FLAGS, settingsFrom } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway locate --config keelway.yaml user:1 'cart:{42}:items'
  keelway locate --config keelway.yaml --db 1 celery
  keelway locate --config keelway.yaml -- -key-with-a-dash
  keelway locate --cluster 10.0.0.5:7000 user:1`;

interface Flags extends SettingFlags {
  readonly db?: number;
}

type Locator = (key: Buffer) => string;

export function registerLocate(program: Command): void {
  addSettingFlags(program.command('locate'), LAYOUT_FLAGS)
    .summary("print each key's shard")
    .description(
      "Print a line per key: its shard's name, a tab, and the key. Works offline, except that a cluster is asked.",
    )
    .argument('<key...>', 'keys to look up')
    .option(
      '--db <number>',
      "the keys' database, as the nodes number it (default: backend.db)",
      databaseIn,
    )
    .addHelpText('after', EXAMPLES)
    .action(locate);
}

function databaseIn(text: string): number {
  if (!/^\d{1,9}$/.test(text))
    throw new InvalidArgumentError('It must be a whole number, such as 1.');
  return Number(text);
}

async function locate(keys: string[], { db, ...flags }: Flags): Promise<void> {
  const settings = await settingsFrom(flags);
  const { whyUnusable } = await import('../config/pin-conflicts.js');
  const objection = whyUnusable(db, settings);
  if (objection !== null) throw new Error(`--db ${objection}`);
  const { jsonForTerminal } = await import('../operations/status/terminal-escape.js');
  const shardOf = await (settings.cluster.length > 0
    ? byCluster(settings)
    : byLayout(settings, db ?? settings.backend.db));
  const lines = keys.map(
    (key) => `${shardOf(Buffer.from(key))}\t${/\p{Cc}/u.test(key) ? jsonForTerminal(key) : key}`,
  );
  console.log(lines.join('\n'));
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
