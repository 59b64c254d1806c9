// The commands that the proxy answers even when the server does not list them.

import type { CommandEntry } from './command-entry.js';

function own(name: string, arity: number, subcommands: CommandEntry[] = []): CommandEntry {
  return { name, arity, flags: [], categories: ['@connection'], keySpecs: [], subcommands };
}

function forAdmins(entry: CommandEntry): CommandEntry {
  return { ...entry, flags: ['admin', 'noscript'], categories: ['@admin', '@dangerous'] };
}

export const OWN_ENTRIES: readonly CommandEntry[] = [
  own('quit', -1),
  own('post', -1),
  own('host:', -1),
  own('hello', -1),
  own('auth', -2),
  own('reset', 1),
  own('info', -1),
  own('client', -2, [
    own('client|id', 2),
    own('client|setname', 3),
    own('client|getname', 2),
    own('client|setinfo', 4),
    own('client|maint_notifications', -3),
  ]),
  own('proxy', -2, [
    own('proxy|help', 2),
    own('proxy|shards', 2),
    own('proxy|locate', 3),
    forAdmins(own('proxy|node', -4)),
    forAdmins(own('proxy|slowlog', -3)),
  ]),
];
