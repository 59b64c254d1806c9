// CONFIG GET, with the nodes' secrets redacted from its reply.

import { bulk } from '../../resp/encode.js';
import { mapValues, payloadOf } from '../../resp/reply-scanner.js';
import type { Planner } from '../routing/context.js';
import { toAnyShard } from '../routing/plan.js';

/**
 * Matches the names of secret settings, such as requirepass, masterauth, primaryauth and
 * tls-key-file-pass.
 */
const SECRET = /pass(word)?$|auth$|secret|token/i;

export function withoutSecrets(reply: Buffer): Buffer {
  return mapValues(reply, (value, name) => {
    const isSecret = SECRET.test(payloadOf(name).toString()) && payloadOf(value).length > 0;
    return isSecret ? bulk('(redacted)') : value;
  });
}

function asClusterNode(reply: Buffer): Buffer {
  return mapValues(reply, (value, name) =>
    payloadOf(name).toString().toLowerCase() === 'cluster-enabled' ? bulk('yes') : value,
  );
}

export const configGet: Planner = (_command, args, { listener }) => ({
  parts: [toAnyShard(args.frame)],
  merge: ([reply]) => withoutSecrets(listener.mode === 'cluster' ? asClusterNode(reply!) : reply!),
});
