// Works out the one shard on which an atomic command can run, and what it will touch there.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { hashKey } from '../../shard/request.js';
import { crossSlot, ONE_DATABASE, unsupported } from '../spec/errors.js';
import { keyPositionsOf, namesAnotherDatabase, supposedKeyOf } from '../spec/key-positions.js';
import type { Command, ProxyContext } from './context.js';
import { guardRecord, RECORD_HASH } from './hidden-record.js';
import type { Part } from './plan.js';
import { redirectChecksFor } from './script-redirect-check.js';

/** True when every key that a SORT pattern can produce has the pattern's own hash tag. */
function hasFixedTag(pattern: Buffer): boolean {
  return /^[^{*]*\{[^}*]+\}/.test(pattern.toString('latin1'));
}

/** Returns the whole command as one part, or the error to reply with. */
export function partOf(
  command: Command,
  args: Args,
  { router, settings }: ProxyContext,
): Part | Buffer {
  const { name } = command.entry;
  const { isSharded } = router;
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
    const keyShard = router.indexOfArgument(args, at);
    const keySlot = router.slotOfArgument(args, at);
    if (shard !== null && (keyShard !== shard || keySlot !== slot)) return crossSlot(router);
    [shard, slot] = [keyShard, keySlot];
    keyHashes.push(hash);
  }
  const mayUseOthers = command.isScript || command.entry.flags.includes('module');
  const namesAllKeys = keys !== null && patterns.length === 0 && !mayUseOthers;
  // Redis flags SORT as a write only because of STORE, so without STORE it is a read.
  const isSortWithoutStore = name === 'sort' && keys?.length === 1;
  const part: Part = {
    shard,
    slot,
    frame: args.frame,
    keyHashes: namesAllKeys ? keyHashes : null,
    access: isSortWithoutStore ? 'master-read' : accessFor(command, keyHashes.length, router),
  };
  if (namesAllKeys || slot === undefined) return part;
  const names = keys!.map((at) => args.slice(at));
  const mayWrite = part.access.endsWith('write');
  return { ...part, leadingCommands: redirectChecksFor(names, router.shards[shard!]!, mayWrite) };
}

/**
 * Gives the access for a part with this many keys. In a cluster, a replica may lack a key whose
 * slot is migrating, and MGET is the only read of several keys whose reply shows that one was
 * missing. So all other such reads go to the master.
 */
export function accessFor(
  { access, entry }: Command,
  keys: number,
  { isCluster }: Router,
): Part['access'] {
  return isCluster && access === 'read' && keys > 1 && entry.name !== 'mget'
    ? 'master-read'
    : access;
}
