// Keeps a client's commands in order in a cluster, where a node may redirect one command and run
// the next.
//
// Two commands on the same single key are either both run or both redirected. But in a
// half-migrated slot, a node may decline a command on several keys and still run a later command on
// only some of them. So that later command has to wait.

import { slotOfKey } from '../../placement/slots.js';
import type { Args } from '../../resp/args.js';
import { argsOf } from '../../resp/request-scanner.js';
import { hashKey } from '../../shard/request.js';
import type { Client, Command } from '../routing/context.js';
import { keyPositionsOf } from '../spec/key-positions.js';

/**
 * Once this many keys are tracked for a client, its commands wait until all earlier ones have their
 * replies. This bounds the memory.
 */
const MAX_TRACKED_KEYS = 4096;

function addKeys(command: Command, args: Args, bySlot: Map<number, Set<number>>): void {
  for (const at of keyPositionsOf(command, args).keys ?? []) {
    const [start, end] = [args.startOf(at), args.endOf(at)];
    const slot = slotOfKey(args.bytes, start, end);
    bySlot.set(slot, (bySlot.get(slot) ?? new Set<number>()).add(hashKey(args.bytes, start, end)));
  }
}

/**
 * True for a keyless command that may concern any key. It must not overtake an earlier command that
 * is being redirected.
 */
function concernsAllKeys({ plan, entry, isScript }: Command): boolean {
  return plan !== null && !isScript && !/^(ping|echo|publish)$/.test(entry.name);
}

/** Returns false when the command must wait for the replies to the client's earlier commands. */
export function mayRunInOrder(command: Command, args: Args, client: Client): boolean {
  if (client.isIdle) client.inFlightKeyGroups = null;
  const bySlot = new Map<number, Set<number>>();
  const queue = command.entry.name === 'exec' ? (client.transaction?.queue ?? []) : [];
  for (const it of queue) addKeys(it.command, argsOf(it.frame), bySlot);
  addKeys(command, args, bySlot);
  if (bySlot.size === 0) {
    return client.isIdle || ![command, ...queue.map((it) => it.command)].some(concernsAllKeys);
  }

  const { inFlightKeyGroups } = client;
  if (inFlightKeyGroups !== null) {
    if (inFlightKeyGroups.size > MAX_TRACKED_KEYS) return false;
    for (const own of bySlot.values()) {
      const groups = new Set([...own].map((hash) => inFlightKeyGroups.get(hash)));
      for (const group of groups) if (group && ![...group].every((it) => own.has(it))) return false;
    }
  }
  for (const own of bySlot.values()) {
    if (own.size > 1)
      for (const hash of own) (client.inFlightKeyGroups ??= new Map()).set(hash, own);
  }
  return true;
}
