// ACL LOG, and the recording of what it shows. It is about the proxy's own users, and not the nodes'.

import type { Args } from '../../resp/args.js';
import { array, bulk, integer, map, OK } from '../../resp/encode.js';
import type { AclLogEntry, Denial } from '../acl/acl-log.js';
import type { Client, Command, Handler, ProxyContext } from '../routing/context.js';
import { NOT_AN_INTEGER, SYNTAX } from '../spec/errors.js';
import { keyPositionsOf } from '../spec/key-positions.js';
import { describeClient } from './client-list.js';

const DEFAULT_COUNT = 10;
const KEPT_BYTES = 160;

function record(
  denial: Omit<Denial, 'context'>,
  facts: object,
  client: Client,
  proxy: ProxyContext,
): void {
  const context = client.transaction === null ? 'toplevel' : 'multi';
  const clientInfo = describeClient(client, proxy, 0, KEPT_BYTES).trimEnd();
  const { caller, address } = client;
  proxy.aclLog.add({ ...denial, context }, clientInfo, { client: caller.id, address, ...facts });
}

/** A name that is no user's may be a password in the wrong place, so it is never logged. */
export function noteFailedLogin(name: string, client: Client, proxy: ProxyContext): void {
  const { users } = proxy;
  const isKnown = users.named(name) !== undefined;
  const username = !isKnown && users.isAnyPassword(name) ? '(redacted)' : name.slice(0, KEPT_BYTES);
  const facts = { user: isKnown ? name : '(unknown)' };
  record({ reason: 'auth', object: 'AUTH', username }, facts, client, proxy);
}

function whatWasDenied(
  reply: Buffer,
  command: Command,
  args: Args,
  { user }: Client,
): Pick<Denial, 'reason' | 'object'> {
  const { name } = command.entry;
  if (reply.includes('one of the keys')) {
    const at = keyPositionsOf(command, args).keys?.find((it) => !user!.mayTouch(args.slice(it)));
    return { reason: 'key', object: at === undefined ? '' : args.text(at, KEPT_BYTES) };
  }
  if (!reply.includes('one of the channels')) return { reason: 'command', object: name };
  const kind = name === 'psubscribe' ? 'pattern' : 'channel';
  const channel = args.rest(1).find((it) => !user!.mayUse(kind, it.toString('latin1')));
  return { reason: 'channel', object: channel?.toString('latin1', 0, KEPT_BYTES) ?? '' };
}

/** Records that the user's rights or the settings have refused a logged-in client's latest command. */
export function noteDenial(reply: Buffer, args: Args, client: Client, proxy: ProxyContext): void {
  const command = client.lastCommand!;
  const username = client.user!.name;
  const denied = whatWasDenied(reply, command, args, client);
  const facts = { user: username, command: command.entry.name, reason: denied.reason };
  record({ ...denied, username }, facts, client, proxy);
}

export const aclLog: Handler = (_command, args, client, proxy) => {
  if (args.count > 3) return client.reply(SYNTAX);
  if (args.count === 3 && args.word(2) === 'reset') {
    proxy.aclLog.entries = [];
    return client.reply(OK);
  }
  const count = args.count === 3 ? args.integer(2) : DEFAULT_COUNT;
  if (Number.isNaN(count)) return client.reply(NOT_AN_INTEGER);

  const { protocol } = client;
  const frameOf = (entry: AclLogEntry): Buffer => {
    const age = (Date.now() - entry.updatedAt) / 1000;
    const fields = {
      count: integer(entry.count),
      reason: bulk(entry.reason),
      context: bulk(entry.context),
      object: bulk(Buffer.from(entry.object, 'latin1')),
      username: bulk(Buffer.from(entry.username, 'latin1')),
      'age-seconds': protocol === 3 ? Buffer.from(`,${age}\r\n`) : bulk(age),
      'client-info': bulk(entry.clientInfo),
      'entry-id': integer(entry.id),
      'timestamp-created': integer(entry.createdAt),
      'timestamp-last-updated': integer(entry.updatedAt),
    };
    return map(fields, protocol);
  };
  client.reply(array(proxy.aclLog.entries.slice(0, Math.max(count, 0)).map(frameOf)));
};
