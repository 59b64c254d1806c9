// MONITOR, which shows the commands that pass through this proxy.

import type { Args } from '../../resp/args.js';
import { error, OK } from '../../resp/encode.js';
import type { Client, Command, Handler, ProxyContext } from '../routing/context.js';
import { databaseIn } from '../routing/selected-database.js';

const ESCAPES: Readonly<Record<string, string>> = {
  '\\': '\\\\',
  '"': '\\"',
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
  '\x07': '\\a',
  '\b': '\\b',
};

function quote(word: Buffer): string {
  const escape = (character: string): string =>
    ESCAPES[character] ?? `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return `"${word.toString('latin1').replace(/[^ !#-[\]-~]/g, escape)}"`;
}

/** True if an argument is, or may be, a credential. */
function isSecret(name: string, args: Args, at: number): boolean {
  if (name === 'auth') return at > 0;
  if (name !== 'hello' && name !== 'migrate') return false;
  const follows = (option: string, distance: number): boolean =>
    at - distance > 0 && args.word(at - distance) === option;
  if (name === 'hello') return follows('auth', 1) || follows('auth', 2);
  return follows('auth', 1) || follows('auth2', 1) || follows('auth2', 2);
}

export function showToMonitors(
  { entry }: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
): void {
  // As in Redis, admin commands are not shown. EXEC's handler shows EXEC after the queued commands.
  if (entry.flags.includes('admin') || (entry.name === 'exec' && client.transaction !== null))
    return;
  const time = ((performance.timeOrigin + performance.now()) / 1000).toFixed(6);
  // Redis shows a command after it has run, so a SELECT appears with the database that it selects.
  const selected = entry.name === 'select' ? databaseIn(args, client, proxy) : null;
  const db = typeof selected === 'number' ? selected : client.caller.profile.db;
  const words = args
    .rest(0)
    .map((word, at) => (isSecret(entry.name, args, at) ? '"(redacted)"' : quote(word)));
  const rest = `${client.address}] ${words.join(' ')}\r\n`;
  for (const monitor of proxy.monitors) {
    // A monitor that is kept to one database sees no other's commands, and calls its own 0.
    if (monitor.onlyDb === null) monitor.push(Buffer.from(`+${time} [${db} ${rest}`));
    else if (monitor.onlyDb === db) monitor.push(Buffer.from(`+${time} [0 ${rest}`));
  }
}

export const monitor: Handler = (_command, _args, client, { monitors, clients }) => {
  if (client.isExecuting) {
    return client.reply(error("ERR MONITOR isn't allowed for DENY BLOCKING client"));
  }
  if (monitors.has(client)) return;
  monitors.add(client);
  for (const other of clients.values()) other.plainStages = null;
  client.reply(OK);
};
