// The commands of client-side caching: CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO.

import type { Protocol } from '../../resp/bytes.js';
import { bulk, error, integer, OK, set, type Word } from '../../resp/encode.js';
import { elementsOf, mapValues, payloadOf } from '../../resp/reply-scanner.js';
import { TrackingProfile } from '../../shard/link/link-profile.js';
import { Caller } from '../../shard/request.js';
import { askMasterRaw } from '../../shard/send-and-await.js';
import type { Client, Handler, Planner, ProxyContext } from '../routing/context.js';
import { isError, toAnyShard } from '../routing/plan.js';
import { NOT_AN_INTEGER, SYNTAX } from '../spec/errors.js';
import { hasOption, redirectsIn, withoutRedirect } from './tracking-options.js';
import { Tracking } from './tracking.js';

/**
 * The most CLIENT TRACKING ON commands that a client may send without turning tracking off. Each is
 * kept, and is sent again on every new link.
 */
const MAX_SETUP = 1000;

/**
 * Switches an idle client to the link profile for this protocol and database. If `setup` is not
 * empty, the profile is one with tracking links.
 */
export function changeLinkProfile(
  client: Client,
  proxy: ProxyContext,
  protocol: Protocol,
  db: number,
  setup = client.tracking?.setup ?? [],
): void | Promise<void> {
  const { caller, tracking: before } = client;
  const isThere = protocol === caller.profile.protocol && db === caller.profile.db;
  if (client.isClosed || (isThere && setup === before?.setup)) return;
  if (before !== null && setup.length > 0) return before.change(setup, protocol, db);
  before?.end();
  const tracking = setup.length > 0 ? new Tracking(client, proxy, setup, protocol, db) : null;
  client.tracking = tracking;
  caller.profile = tracking?.profile ?? proxy.profiles.of(caller.id, protocol, db);
  caller.needsMaster = tracking !== null || client.watch !== null;
  return tracking?.open();
}

/**
 * Has a master check a CLIENT TRACKING command, on a temporary link that has first been sent the
 * client's earlier ones.
 */
async function validateOnMaster(
  words: readonly Word[],
  client: Client,
  { router }: ProxyContext,
): Promise<Buffer> {
  const { protocol, db } = client.caller.profile;
  const noListener = { onPush(): void {}, onLoss(): void {} };
  const setup = client.tracking?.setup.map(withoutRedirect) ?? [];
  const profile = new TrackingProfile(protocol, db, setup, noListener);
  const shard = router.anyShard;
  const reply = await askMasterRaw(
    shard,
    new Caller(client.caller.id, profile),
    withoutRedirect(words),
  );
  profile.isEnded = true;
  shard.closeUnusedLinksSoon();
  return reply;
}

/** Returns the error for a REDIRECT option that Redis would refuse, or null. */
function redirectRefusal(words: readonly Word[], { clients }: ProxyContext): Buffer | null {
  const [id, second] = redirectsIn(words);
  if (id === undefined) return null;
  if (!/^(0|-?[1-9]\d{0,17})$/.test(id)) return NOT_AN_INTEGER;
  if (!clients.has(Number(id)))
    return error('ERR The client ID you want redirect to does not exist');
  return second === undefined
    ? null
    : error('ERR A client can only redirect to a single other client');
}

export const clientTracking: Handler = async (_command, args, client, proxy) => {
  const words = args.rest(0).map((word) => Buffer.from(word));
  const isOn = args.word(2) === 'on';
  const isNew = isOn && client.tracking === null;
  const linksPerShard = client.protocol === 2 && hasOption(words, 'redirect') ? 2 : 1;
  const links = linksPerShard * proxy.router.shards.length;
  let refusal =
    redirectRefusal(words, proxy) ?? (isNew ? proxy.dedicatedLinkLimit.refusalOf(links) : null);
  if (isOn && (client.tracking?.setup.length ?? 0) >= MAX_SETUP) {
    refusal = error(`ERR CLIENT TRACKING ON was sent ${MAX_SETUP} times; turn it off first`);
  }
  const reply = refusal ?? (await validateOnMaster(words, client, proxy));
  if (!isError(reply)) {
    const { protocol, db } = client.caller.profile;
    const setup = isOn ? [...(client.tracking?.setup ?? []), words] : [];
    await changeLinkProfile(client, proxy, protocol, db, setup);
    // The transaction's reads ran before this command took effect, so they may not be tracked.
    if (client.isExecuting) client.tracking?.invalidateAll();
  }
  client.reply(reply);
};

export const clientCaching: Handler = (_command, args, client) => {
  const { tracking } = client;
  if (tracking === null) {
    return client.reply(
      error(
        'ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled',
      ),
    );
  }
  const answer = args.word(2);
  if (answer !== 'yes' && answer !== 'no') return client.reply(SYNTAX);
  const mode = answer === 'yes' ? 'OPTIN' : 'OPTOUT';
  if (!tracking.has(mode.toLowerCase())) {
    const name = `CLIENT CACHING ${answer.toUpperCase()}`;
    return client.reply(
      error(`ERR ${name} is only valid when tracking is enabled in ${mode} mode.`),
    );
  }
  tracking.caching = { words: ['CLIENT', 'CACHING', answer], isOnce: false };
  client.reply(OK);
};

export const clientGetRedir: Handler = (_command, _args, client) =>
  client.reply(integer(client.tracking?.redirectId ?? -1));

/**
 * The node knows the client's options. Only the proxy knows where its invalidations go, and whether
 * a CLIENT CACHING is waiting for the next command.
 */
export const clientTrackingInfo: Planner = (_command, args, { tracking, protocol }) => {
  const answer = tracking?.caching?.words.at(-1);
  return {
    parts: [toAnyShard(args.frame)],
    merge: ([reply]) =>
      mapValues(reply!, (value, name) => {
        const field = payloadOf(name).toString();
        if (field === 'redirect') return integer(tracking?.redirectId ?? -1);
        if (field !== 'flags') return value;
        const flags = elementsOf(value);
        // This flag follows `on` and the mode that CLIENT CACHING belongs to.
        if (answer !== undefined) flags.splice(2, 0, bulk(`caching-${String(answer)}`));
        if (tracking?.isRedirectBroken) flags.push(bulk('broken_redirect'));
        return set(flags, protocol);
      }),
  };
};
