// Asks a shard's master about its state, for the checks that come before a reshard.
//
// A check that rehearses the reshard itself (trial commands, WAIT, DUMP and RESTORE, the walk over
// the keys) does not use this. It runs on the same links that will move the keys.

import { formatAddress } from '../../io/address.js';
import { masterOf, ShardError } from '../../migration/async-link.js';
import { infoFieldsOf, type Reply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import { ReplyError } from '../../topology/control-connection.js';
import { OperatorClient } from '../operator-client.js';
import type { ReshardContext } from './reshard-context.js';

async function callIfMaster(client: OperatorClient, words: readonly Word[]): Promise<Reply> {
  // A missing right to ROLE is reported by the trial commands.
  const [role, reply] = await Promise.all([
    client.call('ROLE').catch(() => null),
    client.call(...words),
  ]);
  if (Array.isArray(role) && role[0] !== 'master') throw new Error('the node says it is a replica');
  return reply;
}

/** The command must only read, because it is repeated for up to `maxWaitMs` if the shard fails. */
function queryMaster(
  { pool, endpoints, maxWaitMs }: ReshardContext,
  shardIndex: number,
  ...words: [string, ...Word[]]
): Promise<Reply> {
  const endpoint = endpoints[shardIndex]!;
  return pool.retry(maxWaitMs, async () => {
    const address = masterOf(endpoint);
    const { backend } = endpoint.context.options;
    const client = new OperatorClient(address, backend);
    // Connecting and logging in have a shorter time limit than a command.
    const timer = setTimeout(() => client.close('ETIMEDOUT'), backend.connectTimeoutMs);
    try {
      return await client.useOnce(() => {
        clearTimeout(timer);
        return callIfMaster(client, words);
      });
    } catch (cause) {
      const refusal = cause instanceof ReplyError ? `${words[0]} was refused: ` : '';
      const reason = `${formatAddress(address)}, ${refusal}${(cause as Error).message}`;
      throw new ShardError(endpoint, reason);
    } finally {
      clearTimeout(timer);
    }
  });
}

/** Runs a command whose reply is text. Any other reply gives the empty string. */
export async function queryText(
  context: ReshardContext,
  shardIndex: number,
  ...words: [string, ...Word[]]
): Promise<string> {
  const reply = await queryMaster(context, shardIndex, ...words);
  return typeof reply === 'string' ? reply : '';
}

export async function queryInfo(
  context: ReshardContext,
  shardIndex: number,
  section: string,
): Promise<Map<string, string>> {
  return infoFieldsOf(await queryText(context, shardIndex, 'INFO', section));
}
