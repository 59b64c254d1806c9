// SUNION, SINTER and SDIFF across shards. Each shard computes the result for its own keys, and the
// proxy combines those results.

import { command as encode, set } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { Planner } from '../routing/context.js';
import { accessFor } from '../routing/whole-command.js';
import { groupKeys } from './split-by-shard.js';

/**
 * Redis returns a set of integers in order if it has at most this many, which is the default of
 * `set-max-intset-entries`. The proxy does the same.
 */
const SORTED_UP_TO = 512;

function membersOf(reply: Buffer): Map<string, Buffer> {
  return new Map(elementsOf(reply).map((it) => [payloadOf(it).toString('latin1'), it]));
}

function combine(name: string, replies: readonly Buffer[]): Buffer[] {
  const [result, ...others] = replies.map(membersOf) as [Map<string, Buffer>];
  for (const other of others as Map<string, Buffer>[]) {
    if (name === 'sunion') for (const [text, member] of other) result.set(text, member);
    else
      for (const text of result.keys())
        if (other.has(text) === (name === 'sdiff')) result.delete(text);
  }
  const texts = [...result.keys()];
  if (texts.length <= SORTED_UP_TO && texts.every((text) => /^(0|-?[1-9]\d{0,17})$/.test(text))) {
    texts.sort((a, b) => (BigInt(a) < BigInt(b) ? -1 : 1));
  }
  return texts.map((text) => result.get(text)!);
}

export const setAlgebra: Planner = (command, args, { protocol }, { router }, db) => {
  const { name } = command.entry;
  const grouping = groupKeys(command, args, 1, router, db);
  if (Buffer.isBuffer(grouping)) return grouping;
  const parts = grouping.groups.map(({ shard, slot, keys, keyHashes, part }) => {
    // For SDIFF, every part but the first has only sets to subtract, so it returns their union.
    const operation = name === 'sdiff' && part > 0 ? 'sunion' : name;
    const frame = encode([operation, ...keys.map((at) => args.slice(at))]);
    return { shard, slot, keyHashes, access: accessFor(command, keys.length, router), frame };
  });
  if (parts.length === 1) return { parts };
  return { parts, merge: (replies) => set(combine(name, replies), protocol) };
};
