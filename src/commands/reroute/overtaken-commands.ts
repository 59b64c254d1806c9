// Finds the redirected commands that must not be sent again, because a later command on their keys
// has already run. It does no I/O.
//
// This happens only if a node declines one command and runs the next, as when a cluster comes back
// up in the middle of a pipeline.

import { requestsIn } from '../../resp/request-scanner.js';
import type { Request } from '../../shard/request.js';
import type { CommandTable } from '../spec/command-table.js';
import { keyPositionsOf } from '../spec/key-positions.js';

export interface Outcome {
  readonly request: Request;
  readonly hasRun: boolean;
}

function* keysIn(
  { bytes, start, end }: Request,
  table: CommandTable,
): Generator<[string, boolean]> {
  for (const args of start < end ? requestsIn(bytes.subarray(start, end)) : []) {
    const command = table.find(args);
    for (const at of (command && keyPositionsOf(command, args).keys) ?? []) {
      yield [args.slice(at).toString('latin1'), command!.access.endsWith('write')];
    }
  }
}

/** Returns the requests that were overtaken. `outcomes` must be in the client's order. */
export function overtakenIn(outcomes: readonly Outcome[], table: CommandTable): Request[] {
  /** The keys that later commands have used. The value is true if one of them wrote the key. */
  const touched = new Map<string, boolean>();
  const overtaken: Request[] = [];
  const first = outcomes.findIndex(({ hasRun }) => !hasRun);
  for (const { request, hasRun } of first === -1 ? [] : outcomes.slice(first).reverse()) {
    if (!hasRun && touched.size === 0) continue;
    const keys = [...keysIn(request, table)];
    if (hasRun)
      for (const [key, isWrite] of keys) touched.set(key, isWrite || touched.get(key) === true);
    else if (keys.some(([key, isWrite]) => touched.has(key) && (isWrite || touched.get(key))))
      overtaken.push(request);
  }
  return overtaken;
}
