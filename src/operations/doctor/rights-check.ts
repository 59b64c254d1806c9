// Finds out which rights a server denies, without running anything that changes it.

import type { Address } from '../../io/address.js';
import type { Reply } from '../../resp/decode.js';
import { OperatorClient } from '../operator-client.js';
import { ReplyError } from '../../topology/control-connection.js';
import type { ControlOptions } from '../../topology/control-connection.js';
import type { Need, Right } from './rights.js';

/** What a server refused: the command itself, or only its key or channel. */
export type Denial = 'command' | 'scope';

export interface Trial {
  readonly address: Address;
  readonly shard: string | null;
  readonly needs: readonly Need[];
  readonly denied: ReadonlyMap<Right, Denial>;
  /** The user may not run ACL DRYRUN, and these could not be queued in a transaction either. */
  readonly untried: readonly Right[];
}

/** Providers rename commands to take them away. */
const DENIAL = /NOPERM|^ERR unknown command/;
/** Redis uses these words for a key or a channel, and "to run" for a command. */
const SCOPE_DENIAL = /permissions to access/;

/** A lost connection still rejects. */
function refusalOf(reply: Promise<unknown>): Promise<string | null> {
  return reply.then(
    () => null,
    (error: Error) => (error instanceof ReplyError ? error.message : Promise.reject(error)),
  );
}

async function tryOn(
  client: OperatorClient,
  user: string,
  rights: readonly Right[],
): Promise<Pick<Trial, 'denied' | 'untried'>> {
  const denied = new Map<Right, Denial>();
  const deny = (right: Right, refusal: string): void => {
    if (!SCOPE_DENIAL.test(refusal)) denied.set(right, 'command');
    else if (right.scope !== undefined) denied.set(right, 'scope');
  };
  const send = async (right: Right): Promise<void> => {
    const refusal = (await refusalOf(client.call(...right.words))) ?? '';
    // Before Redis 7 there are no functions to have a right to.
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
  // Nothing is sent until the node has said that it will only queue it. Closing discards the queue.
  if (queued.length > 0 && (await refusalOf(client.call('MULTI'))) === null) {
    await Promise.all(queued.map(send));
    return { denied, untried: [...open].filter(({ trial }) => trial === 'dry-run') };
  }
  await Promise.all(subscriptions.map(send));
  for (const right of queued) if (right.words[0] === 'MULTI') denied.set(right, 'command');
  return { denied, untried: [...open].filter((it) => !denied.has(it)) };
}

/** Null when the server does not see the trial through. */
export async function tryRights(
  subject: Pick<Trial, 'address' | 'shard' | 'needs'>,
  options: ControlOptions,
): Promise<Trial | null> {
  const rights = subject.needs.flatMap((need) => need.rights);
  const outcome = await new OperatorClient(subject.address, options)
    .useOnce((client) => tryOn(client, options.username ?? 'default', rights))
    .catch(() => null);
  return outcome && { ...subject, ...outcome };
}
