// CommandSpec, which says what a command does to the data and where its key is. It is worked out
// from the command's entry.

import type { Access } from '../../shard/request.js';
import type { TimedCommand } from '../../stats/command-timing.js';
import type { CommandEntry } from './command-entry.js';

export interface CommandSpec extends TimedCommand {
  readonly entry: CommandEntry;
  readonly arity: number;
  readonly access: Exclude<Access, 'control'>;
  /** True for EVAL, FCALL and their variants, which may touch keys that they do not name. */
  readonly isScript: boolean;
  readonly hasKeys: boolean;
  /** The position of the key among the arguments if there is always exactly one, and otherwise 0. */
  readonly keyIndex: number;
  /** True for the few commands that a client may send before it has logged in. */
  readonly needsNoAuth: boolean;
  /** The error to reply with when the settings, or the nature of a proxy, rule the command out. */
  readonly refusal: Buffer | null;
  /** How often clients have sent the command. */
  calls: number;
}

const SCRIPTS = new Set(['eval', 'evalsha', 'eval_ro', 'evalsha_ro', 'fcall', 'fcall_ro']);

/**
 * These commands only read, but a replica would answer them differently, because it has its own
 * cursors, clocks and caches.
 */
const MASTER_READS = /^(touch|pfcount|\w+scan|xpending|watch|(object|memory|xinfo)\|.*)$/;

function keyIndexOf({ keySpecs, arity }: CommandEntry): number {
  if (keySpecs?.length !== 1) return 0;
  const { search, run } = keySpecs[0]!;
  const isFixed = search.kind === 'index' && run.kind === 'range' && run.last === 0;
  return isFixed && search.index < Math.abs(arity) ? search.index : 0;
}

function accessOf({ name, flags, keySpecs }: CommandEntry): CommandSpec['access'] {
  const isWrite = flags.includes('write');
  if (keySpecs?.length === 0) return isWrite ? 'opaque-write' : 'master-read';
  if (flags.includes('readonly') && !isWrite) {
    // A module may read keys that it does not declare, whose last writes a replica may lack.
    const needsMaster = SCRIPTS.has(name) || MASTER_READS.test(name) || flags.includes('module');
    return needsMaster ? 'master-read' : 'read';
  }
  // A module may replicate a write in any form, even one that does not name its keys.
  return isWrite && !flags.includes('module') ? 'write' : 'opaque-write';
}

export function specOf(entry: CommandEntry): CommandSpec {
  return {
    entry,
    arity: entry.arity,
    access: accessOf(entry),
    isScript: SCRIPTS.has(entry.name),
    hasKeys: entry.keySpecs?.length !== 0,
    keyIndex: keyIndexOf(entry),
    needsNoAuth: false,
    refusal: null,
    calls: 0,
    latency: null,
  };
}
