// `keelway locate`: says which shard holds each key, without connecting to anything.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, settingsFrom } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway locate --config keelway.yaml user:1 'cart:{42}:items'
  keelway locate --config keelway.yaml -- -key-with-a-dash`;

export function registerLocate(program: Command): void {
  addSettingFlags(program.command('locate'))
    .summary("print each key's shard")
    .description("Print a line per key: its shard's name, a tab, and the key. Works offline.")
    .argument('<key...>', 'keys to look up')
    .addHelpText('after', EXAMPLES)
    .action(locate);
}

async function locate(keys: string[], flags: SettingFlags): Promise<void> {
  const settings = await settingsFrom(flags);
  const { createPlacement } = await import('../placement/placement.js');
  const placement = createPlacement(settings);
  const lines = keys.map((key) => {
    const bytes = Buffer.from(key);
    const shard = settings.shards[placement.shardOf(bytes, 0, bytes.length)]!;
    return `${shard.name}\t${/\p{Cc}/u.test(key) ? JSON.stringify(key) : key}`;
  });
  console.log(lines.join('\n'));
}
