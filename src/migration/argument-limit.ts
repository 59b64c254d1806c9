// A node's limit on the size of one argument, and the error for a key whose dump exceeds it.
// Sending such a dump would only make the node close the link.

import { decodeReply, fieldsOf } from '../resp/decode.js';
import { quote, size } from '../io/format-text.js';
import type { AsyncLink } from './async-link.js';
import { UnmovableKeyError } from './unmovable-key.js';

/** The lowest value that Redis allows for `proto-max-bulk-len`. */
export const LEAST_LIMIT = 1024 * 1024;
export const DEFAULT_LIMIT = 512 * LEAST_LIMIT;

export async function argumentLimitOf(link: AsyncLink): Promise<number> {
  const [reply] = await link.send([['CONFIG', 'GET', 'proto-max-bulk-len']]);
  return Number(fieldsOf(decodeReply(reply!)).get('proto-max-bulk-len') ?? DEFAULT_LIMIT);
}

export class OversizeError extends UnmovableKeyError {
  constructor(key: Buffer, bytes: number, target: string) {
    super(
      key,
      `the dump of ${quote(key)} is ${size(bytes)}, past the proto-max-bulk-len of shard "${target}"; ` +
        'raise that on its nodes',
    );
  }
}
