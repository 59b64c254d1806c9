// Finds out which rights a server denies, without running anything that changes it.

import { formatAddress, type Address } from '../../io/address.js';
import type { Reply } from '../../resp/decode.js';
import { ReplyError, withControlClient } from '../../topology/control-client.js';
import type { ControlClient, ControlOptions, Section } from '../../topology/control-client.js';
import { abridged, type Finding } from './finding.js';
import type { Need, Right } from './rights.js';

export interface Trial {
  readonly address: Address;
  readonly shard: string | null;
  readonly needs: readonly Need[];
  readonly denied: ReadonlySet<Right>;
  /** For want of both MULTI and ACL DRYRUN. */
  readonly untried: readonly Right[];
}

/** Providers rename commands to take them away. */
const DENIAL = /NOPERM|^ERR unknown command/;

/** A lost connection still rejects. */
function refusalOf(reply: Promise<unknown>): Promise<string | null> {
  return reply.then(
    () => null,
    (error: Error) => (error instanceof ReplyError ? error.message : Promise.reject(error)),
  );
}

async function tryOn(
  client: ControlClient,
  user: string,
  rights: readonly Right[],
): Promise<Pick<Trial, 'denied' | 'untried'>> {
  const denied = new Set<Right>();
  const send = async (right: Right): Promise<void> => {
    const [name, channel] = right.words;
    const reply =
      name === 'SUBSCRIBE'
        ? client.subscribe([String(channel)], () => {})
        : client.call(...right.words);
    const refusal = (await refusalOf(reply)) ?? '';
    // Before Redis 7 there are no functions to have a right to.
    if (DENIAL.test(refusal) && !/^ERR unknown command .FUNCTION/.test(refusal)) denied.add(right);
  };
  const open = new Set(rights.filter(({ trial }) => trial !== 'run'));
  const dryRun = async (right: Right): Promise<void> => {
    const reply: Reply = await client.call('ACL', 'DRYRUN', user, ...right.words).catch(() => null);
    if (typeof reply !== 'string') return;
    open.delete(right);
    if (reply !== 'OK') denied.add(right);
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
    return { denied, untried: [] };
  }
  await Promise.all(subscriptions.map(send));
  for (const right of queued) if (right.words[0] === 'MULTI') denied.add(right);
  return { denied, untried: queued.filter((it) => !denied.has(it)) };
}

/** Null when the server does not see the trial through. */
export async function tryRights(
  subject: Pick<Trial, 'address' | 'shard' | 'needs'>,
  options: ControlOptions,
): Promise<Trial | null> {
  const rights = subject.needs.flatMap((need) => need.rights);
  const outcome = await withControlClient(subject.address, options, (client) =>
    tryOn(client, options.username ?? 'default', rights),
  ).catch(() => null);
  return outcome && { ...subject, ...outcome };
}

function rulesOf(rights: readonly Right[]): string {
  return [...new Set(rights.flatMap(({ rule }) => rule.split(' ')))].join(' ');
}

export function rightsFindings(
  trials: readonly Trial[],
  section: Section,
  user: string,
): Finding[] {
  const lacks = trials.flatMap((trial) =>
    trial.needs
      .map(({ rights, ...need }) => ({
        ...need,
        trial,
        rules: rulesOf(rights.filter((it) => trial.denied.has(it))),
      }))
      .filter(({ rules }) => rules !== ''),
  );
  const distinct = new Map(lacks.map((it) => [`${it.loss} ${it.rules}`, it]));
  const findings = [...distinct.values()].map(({ severity, loss, rules }): Finding => {
    const where = lacks
      .filter((it) => it.loss === loss && it.rules === rules)
      .map((it) => it.trial);
    const servers = abridged(where.map(({ address }) => formatAddress(address)));
    return {
      code: 'missing-rights',
      severity,
      shards: [...new Set(where.flatMap(({ shard }) => shard ?? []))],
      message: `the ${section} user lacks rights on ${servers}, so ${loss}`,
      fix: `on each, run ACL SETUSER ${user} ${rules}`,
    };
  });
  const untried = rulesOf(trials.flatMap((trial) => trial.untried));
  if (untried === '') return findings;
  const message = `these rights could not be tried safely: ${untried}`;
  const fix = `run ACL SETUSER ${user} +multi on every node, and keelway doctor again`;
  return [...findings, { code: 'untried-rights', severity: 'note', shards: [], message, fix }];
}
