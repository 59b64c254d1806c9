// Lets a node judge the options of a split command when the proxy does not understand them. The
// client then gets the error in the words of the nodes' own version.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { command as encode } from '../../resp/encode.js';
import type { Command } from '../routing/context.js';
import { crossSlot } from '../routing/cross-slot.js';
import type { Part, Plan } from '../routing/plan.js';
import { partFor, type KeyGroup } from './split-by-shard.js';

/** Makes the whole command, with its first key in place of every other, so that one node can run it. */
export function verdictPart(
  command: Command,
  args: Args,
  groups: readonly KeyGroup[],
  router: Router,
): Part {
  const words = args.rest(0);
  const first = groups[0]!;
  for (const at of groups.flatMap(({ keys }) => keys)) words[at] = words[first.keys[0]!]!;
  const keyHashes = groups.flatMap(({ keys }) => keys.map(() => first.keyHashes[0]!));
  return partFor(command, { ...first, keyHashes }, encode(words), router);
}

/**
 * Makes the `merge` for a plan that is expected to fail. If the node accepts the options, they are
 * ones that the proxy cannot merge by, so the keys have to be on one shard.
 */
export function refusingMerge(
  args: Args,
  groups: readonly KeyGroup[],
  router: Router,
  db: number,
): NonNullable<Plan['merge']> {
  const keys = groups.flatMap((group) => group.keys.map((at) => args.slice(at)));
  return () => crossSlot(router, { keys, db });
}
