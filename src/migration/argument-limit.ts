// Keys whose dump is longer than a node takes in one argument. Sending one would only lose the link.

import { decodeReply, fieldsOf } from '../resp/decode.js';
import { quote, size } from '../io/format-text.js';
import type { AsyncLink } from './async-link.js';
import { UnmovableKeyError } from './unmovable-key.js';

/** No node can be set to take less. */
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
