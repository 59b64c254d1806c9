// The SENTINEL command of a sentinel listener. Its one master is the proxy's own `listen`, which has
// no replicas and never fails over.

import type { ListenerSettings } from '../../../config/listener-entry.js';
import type { Address } from '../../../io/address.js';
import { array, bulk, error, integer, map, nil, nilArray, simple } from '../../../resp/encode.js';
import type { Client, Handler, ProxyContext } from '../../routing/context.js';
import { NOT_AN_INTEGER, SYNTAX, unsupported } from '../../spec/errors.js';
import { matchesGlob } from '../../spec/glob.js';
import { addressFor, idFrom } from './identity.js';

const NO_SUCH_MASTER = error('ERR No such master with that name');
const NO_REPLICA = error('NOGOODSLAVE No suitable replica to promote');

export const masterNameOf = ({ masterName }: ListenerSettings): string => masterName ?? 'mymaster';

export function masterAddressFor({ facts, listener }: Client, proxy: ProxyContext): Address {
  return addressFor(proxy.listeners[0]!, facts.localAddress, listener.announce);
}

function sentinelsLike(own: ListenerSettings, { listeners }: ProxyContext): ListenerSettings[] {
  return listeners.filter((it) => it.mode === 'sentinel' && masterNameOf(it) === masterNameOf(own));
}

export function sentinelIdOf(listener: ListenerSettings, proxy: ProxyContext): string {
  const position = sentinelsLike(listener, proxy).indexOf(listener);
  return idFrom('sentinel', masterNameOf(listener), listener.announce, position);
}

/**
 * Lists the proxy's other sentinel listeners for the same master, since some clients insist on two
 * sentinels. With `announce` there are none, because it is unknown where clients would reach them.
 */
export function peersOf({ listener }: Client, proxy: ProxyContext): ListenerSettings[] {
  if (listener.announce !== undefined) return [];
  return sentinelsLike(listener, proxy).filter(
    (it) => it !== listener && it.announce === undefined && !('path' in it.listen),
  );
}

type Fields = Readonly<Record<string, string | number>>;

/** Sentinel gives every value as a string, in RESP3 too. */
function describe(fields: Fields, { protocol }: Client): Buffer {
  const frames = Object.entries(fields).map(([name, value]) => [name, bulk(value)] as const);
  return map(Object.fromEntries(frames), protocol);
}

function instanceFields(name: string, address: Address, runid: string, flags: string): Fields {
  return {
    name,
    ip: address.host,
    port: address.port,
    runid,
    flags,
    'link-pending-commands': 0,
    'link-refcount': 1,
    'last-ping-sent': 0,
    'last-ok-ping-reply': 0,
    'last-ping-reply': 0,
    'down-after-milliseconds': 30_000,
  };
}

function describeMaster(client: Client, proxy: ProxyContext): Buffer {
  const address = masterAddressFor(client, proxy);
  const fields = {
    ...instanceFields(masterNameOf(client.listener), address, proxy.runId, 'master'),
    'info-refresh': 0,
    'role-reported': 'master',
    'role-reported-time': Math.floor(1000 * process.uptime()),
    'config-epoch': 0,
    'num-slaves': 0,
    'num-other-sentinels': peersOf(client, proxy).length,
    quorum: 1,
    'failover-timeout': 180_000,
    'parallel-syncs': 1,
  };
  return describe(fields, client);
}

function describePeer(peer: ListenerSettings, client: Client, proxy: ProxyContext): Buffer {
  const id = sentinelIdOf(peer, proxy);
  const fields = {
    ...instanceFields(id, addressFor(peer, client.facts.localAddress), id, 'sentinel'),
    'last-hello-message': 0,
    'voted-leader': '?',
    'voted-leader-epoch': 0,
  };
  return describe(fields, client);
}

const isMasterName = (name: Buffer, { listener }: Client): boolean =>
  name.equals(Buffer.from(masterNameOf(listener)));

/** Makes the handler of a subcommand whose argument is the master's name. */
function aboutMaster(replyFor: (client: Client, proxy: ProxyContext) => Buffer): Handler {
  return (_, args, client, proxy) =>
    client.reply(isMasterName(args.slice(2), client) ? replyFor(client, proxy) : NO_SUCH_MASTER);
}

export const masterAddress: Handler = (_, args, client, proxy) => {
  if (!isMasterName(args.slice(2), client)) return client.reply(nilArray(client.protocol));
  const { host, port } = masterAddressFor(client, proxy);
  client.reply(array([bulk(host), bulk(port)]));
};

export const masters: Handler = (_command, _args, client, proxy) =>
  client.reply(array([describeMaster(client, proxy)]));

export const master = aboutMaster(describeMaster);
export const replicas = aboutMaster(() => array([]));
export const failover = aboutMaster(() => NO_REPLICA);

export const sentinels = aboutMaster((client, proxy) =>
  array(peersOf(client, proxy).map((peer) => describePeer(peer, client, proxy))),
);

export const checkQuorum = aboutMaster((client, proxy) => {
  const count = 1 + peersOf(client, proxy).length;
  return simple(`OK ${count} usable Sentinels. Quorum and failover authorization can be reached`);
});

export const myId: Handler = (_command, _args, client, proxy) =>
  client.reply(bulk(sentinelIdOf(client.listener, proxy)));

/** There is nothing to forget, so RESET only counts the masters that match. */
export const reset: Handler = (_, args, client) =>
  client.reply(integer(Number(matchesGlob(args.text(2), masterNameOf(client.listener)))));

/** The master is never down, and this sentinel votes for nobody. */
export const isMasterDown: Handler = (_, args, client) => {
  if ([3, 4].some((at) => Number.isNaN(args.integer(at)))) return client.reply(NOT_AN_INTEGER);
  client.reply(array([integer(0), bulk('*'), integer(0)]));
};

/** Answers as a sentinel that has not cached its master's INFO yet. */
export const infoCache: Handler = (_, args, client) => {
  if (!args.rest(2).some((name) => isMasterName(name, client))) return client.reply(array([]));
  const cached = array([integer(0), nil(client.protocol)]);
  client.reply(array([bulk(masterNameOf(client.listener)), array([cached])]));
};

export const refuseChange: Handler = ({ entry }, _args, client) =>
  client.reply(unsupported(entry.name, 'a sentinel listener takes its settings from `listeners`'));

const CONFIG: Fields = {
  'resolve-hostnames': 'no',
  'announce-hostnames': 'no',
  'announce-ip': '',
  'announce-port': 0,
  'sentinel-user': '',
  'sentinel-pass': '',
};

export const config: Handler = (command, args, client, proxy) => {
  if (args.word(2) === 'set') return refuseChange(command, args, client, proxy);
  if (args.word(2) !== 'get' || args.count < 4) return client.reply(SYNTAX);
  const patterns = args.rest(3).map((it) => it.toString('latin1').toLowerCase());
  const matching = Object.entries(CONFIG).filter(([name]) =>
    patterns.some((pattern) => matchesGlob(pattern, name)),
  );
  client.reply(describe(Object.fromEntries(matching), client));
};
