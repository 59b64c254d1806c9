// Works out the one shard on which an atomic command can run, and what it will touch there.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { hashKey } from '../../shard/request.js';
import { ONE_DATABASE, unsupported } from '../spec/errors.js';
import { keyPositionsOf, namesAnotherDatabase, supposedKeyOf } from '../spec/key-positions.js';
import type { Client, Command, ProxyContext } from './context.js';
import { acrossDatabases, crossSlot } from './cross-slot.js';
import { guardRecord, RECORD_HASH } from './hidden-record.js';
import type { Part } from './plan.js';
import { redirectChecksFor } from './script-redirect-check.js';
import { destinationDatabaseIn } from './selected-database.js';

/** Returns the whole command as one part, or the error to reply with. */
export function partOf(
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
  db: number,
): Part | Buffer {
  const { router } = proxy;
  const { name } = command.entry;
  if (client.onlyDb !== null && namesAnotherDatabase(command, args)) {
    return unsupported(name, ONE_DATABASE);
  }
  const { keys: named, patterns } = keyPositionsOf(command, args);
  const keys = router.isCluster && named?.length === 0 ? supposedKeyOf(command.entry, args) : named;
  if (keys === null && router.soleIndexOf(db) === null)
    return unsupported(name, 'the server does not say where its keys are');
  const positions = [...(keys ?? []), ...patterns];
  const refuseKeys = (): Buffer =>
    crossSlot(router, { keys: positions.map((at) => args.slice(at)), db });
  if (!patterns.every((at) => router.isPatternOnOneShard(args.slice(at), db))) return refuseKeys();
  const otherDb = destinationDatabaseIn(command, args, proxy);

  let shard: number | null = null;
  let slot: number | undefined;
  const keyHashes: number[] = [];
  for (const at of positions) {
    const hash = hashKey(args.bytes, args.startOf(at), args.endOf(at));
    const refusal = hash === RECORD_HASH ? guardRecord(command, args, at) : null;
    if (refusal !== null) return refusal;
    // COPY's second key is in the other database. MOVE's one key is in both.
    const keyShard = router.indexOfArgument(args, at, at === 2 ? (otherDb ?? db) : db);
    const movedTo = name === 'move' ? router.indexOfArgument(args, at, otherDb ?? db) : keyShard;
    const isApart = movedTo !== keyShard || (shard !== null && keyShard !== shard);
    if (isApart && otherDb !== null && !router.arePlacedAlike(db, otherDb))
      return acrossDatabases(name, db, otherDb);
    const keySlot = router.slotOfArgument(args, at);
    if (shard !== null && (keyShard !== shard || keySlot !== slot)) return refuseKeys();
    [shard, slot] = [keyShard, keySlot];
    keyHashes.push(hash);
  }
  const mayUseOthers = command.isScript || command.entry.flags.includes('module');
  const namesAllKeys = keys !== null && patterns.length === 0 && !mayUseOthers;
  // Redis flags SORT as a write only because of STORE, so without STORE it is a read.
  const isSortWithoutStore = name === 'sort' && keys?.length === 1;
  const part: Part = {
    shard: shard ?? (namesAllKeys ? null : router.soleIndexOf(db)),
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
