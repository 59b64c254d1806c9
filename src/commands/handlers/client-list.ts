// CLIENT INFO, LIST, KILL and UNBLOCK, which report on or act on the proxy's own clients.

import type { Args } from '../../resp/args.js';
import { error, integer, OK, verbatim } from '../../resp/encode.js';
import type { Users } from '../acl/users.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { NOT_AN_INTEGER, quoted, SYNTAX } from '../spec/errors.js';

type Filter = (client: Client) => boolean;

function flagsOf(client: Client, { monitors }: ProxyContext): string {
  const flags = {
    O: monitors.has(client),
    P: client.subscriptions,
    x: client.transaction,
    b: client.blocking,
    t: client.tracking,
    R: client.tracking?.isRedirectBroken,
    B: client.tracking?.has('bcast'),
  };
  return (
    Object.entries(flags)
      .map(([flag, isSet]) => (isSet ? flag : ''))
      .join('') || 'N'
  );
}

/**
 * Formats one line of CLIENT LIST. It has Redis's fields in Redis's order, since libraries parse
 * them. Fields that have no meaning in the proxy are 0. As in Redis, the input buffer includes the
 * command that the client is running, which takes `runningBytes`.
 */
export function describeClient(
  client: Client,
  proxy: ProxyContext,
  runningBytes: number,
  maxNameBytes?: number,
): string {
  const { facts, subscriptions, caller } = client;
  const now = performance.now();
  const fields = {
    id: caller.id,
    addr: client.address,
    laddr: facts.localAddress,
    fd: 0,
    name: client.name?.toString('utf8', 0, maxNameBytes) ?? '',
    age: Math.floor((now - client.connectedAt) / 1000),
    idle: Math.max(Math.floor(now / 1000) - client.activeAt - 1, 0),
    flags: flagsOf(client, proxy),
    db: client.onlyDb === null ? caller.profile.db : 0,
    sub: subscriptions?.names.channel.size ?? 0,
    psub: subscriptions?.names.pattern.size ?? 0,
    ssub: subscriptions?.names.shard.size ?? 0,
    multi: client.transaction?.queue.length ?? -1,
    qbuf: facts.unreadInput + runningBytes,
    ...{ 'qbuf-free': 0, 'argv-mem': 0, 'multi-mem': 0, rbs: 0, rbp: 0, obl: 0, oll: 0 },
    omem: facts.unsentOutput,
    'tot-mem': facts.unreadInput + facts.unsentOutput,
    events: 'r',
    cmd: client.lastCommand?.entry.name ?? 'NULL',
    user: client.user?.name ?? 'default',
    redir: client.tracking?.redirectId ?? -1,
    resp: client.protocol,
    'lib-name': client.libraryName,
    'lib-ver': client.libraryVersion,
  };
  return `${Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join(' ')}\n`;
}

function typeFilter(args: Args, at: number): Filter | Buffer {
  const type = args.word(at);
  if (type === 'normal') return (client) => client.subscriptions === null;
  if (type === 'pubsub') return (client) => client.subscriptions !== null;
  if (['master', 'slave', 'replica'].includes(type)) return () => false;
  return error(`ERR Unknown client type '${quoted(args, at)}'`, 'latin1');
}

export const clientInfo: Handler = (_command, args, client, proxy) =>
  client.reply(verbatim(describeClient(client, proxy, args.frame.length), client.protocol));

function listed(args: Args, { clients }: ProxyContext): Client[] | Buffer {
  if (args.count === 2) return [...clients.values()];
  if (args.count === 4 && args.word(2) === 'type') {
    const filter = typeFilter(args, 3);
    return Buffer.isBuffer(filter) ? filter : [...clients.values()].filter(filter);
  }
  if (args.count === 3 || args.word(2) !== 'id') return SYNTAX;
  const ids = Array.from({ length: args.count - 3 }, (_, n) => args.integer(3 + n));
  if (ids.some(Number.isNaN)) return error('ERR Invalid client ID');
  return ids.flatMap((id) => clients.get(id) ?? []);
}

export const clientList: Handler = (_command, args, client, proxy) => {
  const clients = listed(args, proxy);
  if (Buffer.isBuffer(clients)) return client.reply(clients);
  const lines = clients.map((it) =>
    describeClient(it, proxy, it === client ? args.frame.length : 0),
  );
  client.reply(verbatim(lines.join(''), client.protocol));
};

function killFilter(args: Args, at: number, self: Client, users: Users): Filter | Buffer {
  const value = args.text(at + 1);
  switch (args.word(at)) {
    case 'id': {
      const id = args.integer(at + 1);
      return id > 0 ? (it) => it.caller.id === id : error('ERR client-id should be greater than 0');
    }
    case 'type':
      return typeFilter(args, at + 1);
    case 'addr':
      return (it) => it.address === value;
    case 'laddr':
      return (it) => it.facts.localAddress === value;
    case 'user':
      if (users.named(value)) return (it) => it.user?.name === value;
      return error(`ERR No such user '${quoted(args, at + 1)}'`, 'latin1');
    case 'maxage': {
      const seconds = args.integer(at + 1);
      if (Number.isNaN(seconds)) return NOT_AN_INTEGER;
      return (it) => performance.now() - it.connectedAt >= seconds * 1000;
    }
    case 'skipme':
      if (!/^(yes|no)$/i.test(value)) return SYNTAX;
      return (it) => it !== self || /no/i.test(value);
    default:
      return SYNTAX;
  }
}

function killFilters(args: Args, self: Client, users: Users): Filter[] | Buffer {
  if (args.count === 3) return [(it) => it.address === args.text(2)];
  const filters = new Map<string, Filter>([['skipme', (it) => it !== self]]);
  for (let at = 2; at < args.count; at += 2) {
    const filter = at + 1 < args.count ? killFilter(args, at, self, users) : SYNTAX;
    if (Buffer.isBuffer(filter)) return filter;
    filters.set(args.word(at), filter);
  }
  return [...filters.values()];
}

export const clientKill: Handler = (_command, args, client, { clients, users }) => {
  const filters = killFilters(args, client, users);
  if (Buffer.isBuffer(filters)) return client.reply(filters);
  const victims = [...clients.values()].filter((it) => filters.every((matches) => matches(it)));
  if (args.count > 3) client.reply(integer(victims.length));
  else client.reply(victims.length > 0 ? OK : error('ERR No such client'));
  for (const victim of victims) {
    victim.noteClosing('killed', `client ${client.caller.id} sent CLIENT KILL`);
    if (victim === client) victim.quit();
    else victim.destroy();
  }
};

export const clientUnblock: Handler = async (_command, args, client, { clients }) => {
  if (args.count > 4) {
    return client.reply(
      error("ERR unknown subcommand or wrong number of arguments for 'unblock'. Try CLIENT HELP."),
    );
  }
  const reason = args.count === 4 ? args.word(3).toUpperCase() : 'TIMEOUT';
  if (reason !== 'TIMEOUT' && reason !== 'ERROR') {
    return client.reply(error('ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR'));
  }
  const id = args.integer(2);
  if (Number.isNaN(id)) return client.reply(NOT_AN_INTEGER);
  client.reply(integer((await clients.get(id)?.blocking?.unblock(reason)) ? 1 : 0));
};
