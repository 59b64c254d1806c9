// AUTH, HELLO and ACL WHOAMI, and what happens to connected clients when a reload changes the
// users.

import { setTimeout as sleep } from 'node:timers/promises';
import { withoutPort } from '../../io/address.js';
import type { Args } from '../../resp/args.js';
import type { Protocol } from '../../resp/bytes.js';
import { fieldsOf, type Reply } from '../../resp/decode.js';
import { array, bulk, error, integer, map, OK } from '../../resp/encode.js';
import { argsOf } from '../../resp/request-scanner.js';
import type { User } from '../acl/user.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { CHANNEL_KINDS } from '../spec/channel-kind.js';
import { quoted, SYNTAX } from '../spec/errors.js';
import { noteFailedLogin } from './acl-log.js';
import { changeLinkProfile } from './client-tracking.js';
import { BAD_NAME, rename } from './connection.js';

const WRONG_PASSWORD = error('WRONGPASS invalid username-password pair or user is disabled.');
const NO_PASSWORD_SET = error(
  'ERR AUTH <password> called without any password configured for the default user. ' +
    'Are you sure your configuration is correct?',
);
const HELLO_NEEDS_AUTH = error(
  'NOAUTH HELLO must be called with the client already authenticated, otherwise the ' +
    'HELLO AUTH <user> <pass> option can be used to authenticate the client and select the ' +
    'RESP protocol version at the same time',
);

function logIn(name: string, password: Buffer, client: Client, proxy: ProxyContext): boolean {
  const user = proxy.users.verify(name, password);
  if (user === null) noteFailedLogin(name, client, proxy);
  else client.user = user;
  return user !== null;
}

function refuseLogin(client: Client, { users }: ProxyContext): void | Promise<void> {
  const penalty = users.penalty(withoutPort(client.address));
  if (penalty === null) return client.reply(WRONG_PASSWORD);
  return penalty.then(() => client.reply(WRONG_PASSWORD));
}

/** Makes a login wait while its address is guessing passwords. It never refuses one that is right. */
function paced(handle: Handler): Handler {
  return (command, args, client, proxy) => {
    const hasPassword = command.entry.name === 'auth' || args.count > 2;
    const ms = hasPassword ? proxy.users.waitBeforeLoginMs(withoutPort(client.address)) : 0;
    if (ms === 0) return handle(command, args, client, proxy);
    return sleep(ms, undefined, { ref: false }).then(() => handle(command, args, client, proxy));
  };
}

/**
 * Puts a client in the database of the user that it has just logged in as. `before` is the database
 * that it was kept to until then.
 */
function followLogin(
  client: Client,
  proxy: ProxyContext,
  before: number | null,
  protocol: Protocol,
): void | Promise<void> {
  const db = client.onlyDb === before ? client.caller.profile.db : (client.onlyDb ?? 0);
  return changeLinkProfile(client, proxy, protocol, db);
}

export const auth = paced((_, args, client, proxy) => {
  if (args.count > 3) return client.reply(SYNTAX);
  if (args.count === 2 && proxy.users.anonymous !== null) return client.reply(NO_PASSWORD_SET);
  const name = args.count === 3 ? args.text(1) : 'default';
  const { onlyDb } = client;
  if (!logIn(name, args.slice(args.count - 1), client, proxy)) return refuseLogin(client, proxy);
  client.reply(OK);
  return followLogin(client, proxy, onlyDb, client.protocol);
});

function applyHelloOptions(args: Args, client: Client, proxy: ProxyContext): Buffer | null {
  for (let at = 2; at < args.count; at++) {
    const option = args.word(at);
    if (option === 'auth' && at + 2 < args.count) {
      if (!logIn(args.text(++at), args.slice(++at), client, proxy)) return WRONG_PASSWORD;
    } else if (option === 'setname' && at + 1 < args.count) {
      if (!rename(client, args.slice(++at))) return BAD_NAME;
    } else {
      return error(`ERR Syntax error in HELLO option '${quoted(args, at)}'`, 'latin1');
    }
  }
  return client.user === null ? HELLO_NEEDS_AUTH : null;
}

function moduleFrame(module: Reply, protocol: Protocol): Buffer {
  const frameOf = (value: unknown): Buffer => {
    if (Array.isArray(value)) return array(value.map(frameOf));
    return typeof value === 'number' ? integer(value) : bulk(String(value));
  };
  const fields = [...fieldsOf(module)].map(([name, value]) => [name, frameOf(value)] as const);
  return map(Object.fromEntries(fields), protocol);
}

export const hello = paced((_, args, client, proxy) => {
  const { caller } = client;
  const protocol = args.count > 1 ? args.integer(1) : client.protocol;
  if (Number.isNaN(protocol)) {
    return client.reply(error('ERR Protocol version is not an integer or out of range'));
  }
  if (protocol !== 2 && protocol !== 3) {
    return client.reply(error('NOPROTO unsupported protocol version'));
  }
  const { onlyDb } = client;
  const refusal = applyHelloOptions(args, client, proxy);
  if (refusal !== null) {
    // As in Redis, an AUTH option counts even if a later option is refused.
    const followed = followLogin(client, proxy, onlyDb, client.protocol);
    if (refusal !== WRONG_PASSWORD) client.reply(refusal);
    return refusal === WRONG_PASSWORD ? refuseLogin(client, proxy) : followed;
  }
  const { mode } = client.listener;
  const modules = mode === 'sentinel' ? [] : proxy.catalog.server.modules;
  const fields = {
    server: bulk('redis'),
    version: bulk(proxy.catalog.server.version),
    proto: integer(protocol),
    id: integer(caller.id),
    mode: bulk(mode),
    ...(mode !== 'sentinel' && { role: bulk('master') }),
    modules: array(modules.map((it) => moduleFrame(it, protocol))),
  };
  client.reply(map(fields, protocol));
  return followLogin(client, proxy, onlyDb, protocol);
});

export const whoAmI: Handler = (_command, _args, client) => client.reply(bulk(client.user!.name));

/**
 * True if this user may do all that the client is doing now: its modes, its queued or blocked
 * commands, and its subscriptions.
 */
function mayContinueAs(
  client: Client,
  user: User,
  { monitors, catalog: { table } }: ProxyContext,
): boolean {
  const running = [
    monitors.has(client) && 'monitor',
    client.stream && 'sync',
    client.tracking && 'client|tracking',
  ].flatMap((name) => (name ? table.commands.filter(({ entry }) => entry.name === name) : []));
  const { blocking, transaction } = client;
  // A sentinel listener delivers no messages, so its subscriptions need no right to a channel.
  const subscriptions = client.listener.mode === 'sentinel' ? null : client.subscriptions;
  const frames = [
    ...(transaction?.queue.map(({ frame }) => frame) ?? []),
    ...(blocking ? [blocking.frame] : []),
  ];
  return (
    running.every((command) => user.refusalToRun(command, table) === null) &&
    frames.map(argsOf).every((args) => {
      const command = table.find(args);
      return command !== undefined && user.refusalOf(command, args, table) === null;
    }) &&
    CHANNEL_KINDS.every((kind) =>
      [...(subscriptions?.names[kind] ?? [])].every((it) => user.mayUse(kind, it)),
    )
  );
}

/**
 * Applies its user's new rules to a client. A changed password logs nobody out. Returns false if
 * the client must be closed, because its user is gone or it is doing something that is now
 * forbidden.
 */
export function renewUser(client: Client, proxy: ProxyContext): boolean {
  client.plainStages = null;
  if (client.user === null) {
    client.user = proxy.users.anonymous;
    return true;
  }
  const user = proxy.users.named(client.user.name);
  if (user === undefined || user.db !== client.user.db || !mayContinueAs(client, user, proxy))
    return false;
  client.user = user;
  return true;
}
