// Finds out which rights a server denies, without running anything that changes it.

import type { Address } from '../../io/address.js';
import type { Reply } from '../../resp/decode.js';
import { OperatorClient } from '../operator-client.js';
import { ReplyError } from '../../topology/control-connection.js';
import type { ControlOptions } from '../../topology/control-connection.js';
import type { FeatureRights, Right } from './required-rights.js';

/** A server may refuse the command itself, or only the key or channel that it names. */
export type Denial = 'command' | 'scope';

export interface RightsResult {
  readonly address: Address;
  readonly shard: string | null;
  readonly needs: readonly FeatureRights[];
  readonly denied: ReadonlyMap<Right, Denial>;
  /** These rights could be tried neither with ACL DRYRUN nor by queueing them in a transaction. */
  readonly untried: readonly Right[];
}

/**
 * An unknown command counts as denied, because hosting providers disable commands by renaming them.
 */
const DENIAL = /NOPERM|^ERR unknown command/;
/** Redis says this when it denies a key or a channel. For a command it says "to run" instead. */
const SCOPE_DENIAL = /permissions to access/;

/** Resolves with the text of an error reply, or with null on success. A lost connection rejects. */
function refusalOf(reply: Promise<unknown>): Promise<string | null> {
  return reply.then(
    () => null,
    (error: Error) => (error instanceof ReplyError ? error.message : Promise.reject(error)),
  );
}

async function tryRightsOn(
  client: OperatorClient,
  user: string,
  rights: readonly Right[],
): Promise<Pick<RightsResult, 'denied' | 'untried'>> {
  const denied = new Map<Right, Denial>();
  const deny = (right: Right, refusal: string): void => {
    if (!SCOPE_DENIAL.test(refusal)) denied.set(right, 'command');
    else if (right.scope !== undefined) denied.set(right, 'scope');
  };
  const send = async (right: Right): Promise<void> => {
    const refusal = (await refusalOf(client.call(...right.words))) ?? '';
    // Before Redis 7 there is no FUNCTION command, so an unknown FUNCTION is not a missing right.
    if (DENIAL.test(refusal) && !/^ERR unknown command .FUNCTION/.test(refusal))
      deny(right, refusal);
  };
  const open = new Set(rights.filter(({ trial }) => trial !== 'run'));
  const dryRun = async (right: Right): Promise<void> => {
    const reply: Reply = await client.call('ACL', 'DRYRUN', user, ...right.words).catch(() => null);
    if (typeof reply !== 'string') return;
    open.delete(right);
    if (reply !== 'OK') deny(right, reply);
  };

  const harmless = rights.filter(({ trial }) => trial === 'run');
  const subscriptions = harmless.filter(({ words }) => words[0] === 'SUBSCRIBE');
  await Promise.all(harmless.filter((it) => !subscriptions.includes(it)).map(send));
  const [first, ...rest] = open;
  if (first) await dryRun(first);
  if (first && !open.has(first)) await Promise.all(rest.map(dryRun));
  const queued = [...open].filter(({ trial }) => trial === 'queue');
  // These commands are sent only after MULTI has succeeded, so the node queues them and runs none.
  // Closing the connection discards the queue.
  if (queued.length > 0 && (await refusalOf(client.call('MULTI'))) === null) {
    await Promise.all(queued.map(send));
    return { denied, untried: [...open].filter(({ trial }) => trial === 'dry-run') };
  }
  await Promise.all(subscriptions.map(send));
  for (const right of queued) if (right.words[0] === 'MULTI') denied.set(right, 'command');
  return { denied, untried: [...open].filter((it) => !denied.has(it)) };
}

/** Resolves with null if the server cannot be reached, or if the connection fails midway. */
export async function tryRights(
  server: Pick<RightsResult, 'address' | 'shard' | 'needs'>,
  options: ControlOptions,
): Promise<RightsResult | null> {
  const rights = server.needs.flatMap((need) => need.rights);
  const outcome = await new OperatorClient(server.address, options)
    .useOnce((client) => tryRightsOn(client, options.username ?? 'default', rights))
    .catch(() => null);
  return outcome && { ...server, ...outcome };
}
