// Works out the one shard on which an atomic command can run, and what it will touch there.

import type { Args } from '../../resp/args.js';
import { hashKey } from '../../shard/request.js';
import { redirectChecksFor } from './script-redirect-check.js';
import type { Command } from '../command.js';
import { crossSlot, ONE_DATABASE, unsupported } from '../spec/errors.js';
import { keysOf, supposedKeyOf } from '../spec/key-positions.js';
import { guardRecord, RECORD_HASH } from './hidden-record.js';
import type { Part } from './plan.js';
import { homeOf, slotAt, type Router, type ProxyContext } from '../scope.js';

interface SortOptions {
  readonly keys: number[];
  /** BY and GET patterns, which name other keys by way of the data. */
  readonly patterns: number[];
}

function sortOptionsOf(args: Args): SortOptions {
  const keys = [1];
  const patterns: number[] = [];
  for (let at = 2; at < args.count - 1; at++) {
    const option = args.word(at);
    if (option === 'limit') at += 2;
    else if (option === 'store') keys.push(++at);
    else if ((option === 'by' || option === 'get') && args.slice(++at).includes('*'))
      patterns.push(at);
  }
  return { keys, patterns };
}

/** True when every key that the pattern can give has the pattern's own hash tag. */
function hasFixedTag(pattern: Buffer): boolean {
  return /^[^{*]*\{[^}*]+\}/.test(pattern.toString('latin1'));
}

export function namesAnotherDatabase({ entry: { name } }: Command, args: Args): boolean {
  if (name !== 'copy') return name === 'move';
  for (let at = 3; at < args.count; at++) if (args.word(at) === 'db') return true;
  return false;
}

/** The server's spec calls them incomplete. */
function migratedKeysOf(args: Args): number[] {
  if (args.slice(3).length > 0) return [3];
  for (let at = 6; at < args.count; at++) {
    const option = args.word(at);
    if (option === 'keys') return args.rest(at + 1).map((_, n) => at + 1 + n);
    if (option === 'auth' || option === 'auth2') at += option === 'auth' ? 1 : 2;
  }
  return [3];
}

/** Where the keys are among the arguments, or null when there is no telling. */
export function keyPositionsOf(
  { entry }: Command,
  args: Args,
): { keys: number[] | null; patterns: number[] } {
  if (entry.name === 'sort' || entry.name === 'sort_ro') return sortOptionsOf(args);
  return {
    keys: entry.name === 'migrate' ? migratedKeysOf(args) : keysOf(entry, args),
    patterns: [],
  };
}

/** The whole command as one part, or the error to reply with. */
export function partOf(
  command: Command,
  args: Args,
  { router, settings }: ProxyContext,
): Part | Buffer {
  const { name } = command.entry;
  const isSharded = router.shards.length > 1 || router.isCluster;
  if (settings.backend.db !== 0 && namesAnotherDatabase(command, args)) {
    return unsupported(name, ONE_DATABASE);
  }
  const { keys: named, patterns } = keyPositionsOf(command, args);
  const keys = router.isCluster && named?.length === 0 ? supposedKeyOf(command.entry, args) : named;
  if (keys === null && isSharded)
    return unsupported(name, 'the server does not say where its keys are');
  if (isSharded && !patterns.every((at) => router.hashTags && hasFixedTag(args.slice(at)))) {
    return crossSlot(router);
  }

  let shard: number | null = null;
  let slot: number | undefined;
  const keyHashes: number[] = [];
  for (const at of [...(keys ?? []), ...patterns]) {
    const hash = hashKey(args.bytes, args.startOf(at), args.endOf(at));
    const refusal = hash === RECORD_HASH ? guardRecord(command, args, at) : null;
    if (refusal !== null) return refusal;
    const home = homeOf(args, at, router);
    const own = slotAt(args, at, router);
    if (shard !== null && (home !== shard || own !== slot)) return crossSlot(router);
    [shard, slot] = [home, own];
    keyHashes.push(hash);
  }
  const mayUseOthers = command.isScript || command.entry.flags.includes('module');
  const namesAllKeys = keys !== null && patterns.length === 0 && !mayUseOthers;
  // SORT is flagged as a write for the sake of STORE alone.
  const isPlainSort = name === 'sort' && keys?.length === 1;
  const part: Part = {
    shard,
    slot,
    frame: args.frame,
    keyHashes: namesAllKeys ? keyHashes : null,
    access: isPlainSort ? 'master-read' : accessFor(command, keyHashes.length, router),
  };
  if (namesAllKeys || slot === undefined) return part;
  const names = keys!.map((at) => args.slice(at));
  const mayWrite = part.access.endsWith('write');
  return { ...part, leadingCommands: redirectChecksFor(names, router.shards[shard!]!, mayWrite) };
}

/** Of the replies on several keys only MGET's shows that one is missing, as it may be from a moving slot. */
export function accessFor(
  { access, entry }: Command,
  keys: number,
  { isCluster }: Router,
): Part['access'] {
  return isCluster && access === 'read' && keys > 1 && entry.name !== 'mget'
    ? 'master-read'
    : access;
}
