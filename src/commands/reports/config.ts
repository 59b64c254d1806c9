// CONFIG GET, without the nodes' secrets.

import { bulk } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { Planner } from '../plan.js';

/** Such as requirepass, masterauth, primaryauth and tls-key-file-pass. */
const SECRET = /pass(word)?$|auth$|secret|token/i;

export function withoutSecrets(reply: Buffer): Buffer {
  const elements = elementsOf(reply);
  const isSecret = (n: number): boolean =>
    n % 2 === 1 &&
    SECRET.test(payloadOf(elements[n - 1]!).toString()) &&
    payloadOf(elements[n]!).length > 0;
  const header = reply.subarray(0, reply.indexOf('\n') + 1);
  return Buffer.concat([
    header,
    ...elements.map((it, n) => (isSecret(n) ? bulk('(redacted)') : it)),
  ]);
}

export const configGet: Planner = (_command, args) => ({
  parts: [{ shard: null, frame: args.frame, access: 'master-read', keyHashes: [] }],
  merge: ([reply]) => withoutSecrets(reply!),
});
