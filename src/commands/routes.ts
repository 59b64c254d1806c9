// Gives each command its routing shape: by name for the few that need one, else from its entry.

import type { Args } from '../resp/args.js';
import type { Command, Handler, Route } from './client.js';
import { unsupported } from './errors.js';
import * as connection from './shapes/connection.js';
import { info } from './shapes/info.js';
import { sameShard, singleKey } from './shapes/keyed.js';
import { splitCount, splitGet, splitSet } from './shapes/split.js';
import { discard, exec, multi, refuse } from './shapes/transaction.js';
import type { CommandEntry } from './table/entry.js';

const forwarded = (handle: Handler): Route => ({ handle, inTransaction: 'queue' });
const local = (handle: Handler): Route => ({ handle, inTransaction: 'refuse' });
const immediate = (handle: Handler): Route => ({ handle, inTransaction: 'run' });

function refused(reason: string): Route {
  return immediate(({ entry }, _, client) => refuse(client, unsupported(entry.name, reason)));
}

const BLOCKS = 'it would block a link that other clients share';

function hasBlockOption(args: Args): boolean {
  for (let at = 1; at < args.count; at++) {
    const option = args.word(at);
    if (option === 'block' || option === 'streams') return option === 'block';
    if (option === 'group') at += 2;
  }
  return false;
}

const streamRead: Handler = (command, args, client, scope) => {
  if (hasBlockOption(args)) client.reply(unsupported(`${command.entry.name} block`, BLOCKS));
  else sameShard(command, args, client, scope);
};

const BY_NAME: Readonly<Record<string, Route>> = {
  mget: forwarded(splitGet),
  mset: forwarded(splitSet),
  del: forwarded(splitCount),
  unlink: forwarded(splitCount),
  exists: forwarded(splitCount),
  touch: forwarded(splitCount),

  move: forwarded(sameShard),
  xread: forwarded(streamRead),
  xreadgroup: forwarded(streamRead),
  time: forwarded(sameShard),
  lolwut: forwarded(sameShard),

  multi: immediate(multi),
  exec: immediate(exec),
  discard: immediate(discard),

  ping: forwarded(connection.ping),
  echo: forwarded(connection.echo),
  quit: { ...immediate(connection.quit), needsNoAuth: true },
  post: { ...immediate(connection.hangUp), needsNoAuth: true },
  'host:': { ...immediate(connection.hangUp), needsNoAuth: true },
  auth: { ...local(connection.auth), needsNoAuth: true },
  hello: { ...local(connection.hello), needsNoAuth: true, isBarrier: true },
  select: { ...local(connection.select), isBarrier: true },
  'client|id': local(connection.clientId),
  'client|setname': local(connection.clientSetName),
  'client|getname': local(connection.clientGetName),
  'client|setinfo': local(connection.clientSetInfo),
  info: local(info),

  watch: refused('it would change a link that other clients share'),
  migrate: refused('it would move keys away from their shard'),
};

function own(name: string, arity: number, subcommands: CommandEntry[] = []): CommandEntry {
  return { name, arity, flags: [], keySpecs: [], subcommands };
}

/** Commands that the proxy answers even when the server does not list them. */
export const OWN_ENTRIES: readonly CommandEntry[] = [
  own('quit', -1),
  own('post', -1),
  own('host:', -1),
  own('hello', -1),
  own('auth', -2),
  own('info', -1),
  own('client', -2, [
    own('client|id', 2),
    own('client|setname', 3),
    own('client|getname', 2),
    own('client|setinfo', 4),
  ]),
];

const SCRIPTS = new Set(['eval', 'evalsha', 'eval_ro', 'evalsha_ro', 'fcall', 'fcall_ro']);

/** Read-only, yet a replica's answer would be another: it has its own cursors, clocks and caches. */
const MASTER_READS = /^(touch|pfcount|[hsz]scan|xpending|(object|memory|xinfo)\|.*)$/;

function keyIndexOf({ keySpecs, arity }: CommandEntry): number {
  if (keySpecs?.length !== 1) return 0;
  const { search, run } = keySpecs[0]!;
  const isFixed = search.kind === 'index' && run.kind === 'range' && run.last === 0;
  return isFixed && search.index < Math.abs(arity) ? search.index : 0;
}

function accessOf({ name, flags, keySpecs }: CommandEntry): Command['access'] {
  if (keySpecs?.length === 0) return 'master-read';
  if (flags.includes('readonly') && !flags.includes('write')) {
    return SCRIPTS.has(name) || MASTER_READS.test(name) ? 'master-read' : 'read';
  }
  // A module may replicate a write in any form, even one that does not name its keys.
  return flags.includes('write') && !flags.includes('module') ? 'write' : 'opaque-write';
}

function routeOf(entry: CommandEntry, keyIndex: number): Route {
  const { name, flags, keySpecs } = entry;
  if (Object.hasOwn(BY_NAME, name)) return BY_NAME[name]!;
  if (flags.includes('admin')) return refused('it administers one node; run it on that node');
  if (flags.includes('pubsub')) return refused('publish and subscribe are not routed');
  // Before Redis 7 there is no `blocking` flag, but those commands are barred from scripts.
  const isBarred = flags.includes('noscript') && flags.includes('write');
  if (flags.includes('blocking') || isBarred) return refused(BLOCKS);
  if (keySpecs?.length !== 0) return forwarded(keyIndex > 0 ? singleKey : sameShard);
  if (/^command(\||$)|\|help$/.test(name)) return forwarded(sameShard);
  return refused('it has no key to route by');
}

export function commandOf(entry: CommandEntry): Command {
  const keyIndex = keyIndexOf(entry);
  const {
    handle,
    inTransaction,
    isBarrier = false,
    needsNoAuth = false,
  } = routeOf(entry, keyIndex);
  return {
    entry,
    arity: entry.arity,
    access: accessOf(entry),
    isScript: SCRIPTS.has(entry.name),
    keyIndex,
    handle,
    inTransaction,
    isBarrier,
    needsNoAuth,
  };
}
