// The CLUSTER command of a cluster listener, which is a cluster of one master with every slot.

import type { Address } from '../../../io/address.js';
import { SLOT_COUNT, slotOfKey } from '../../../placement/slots.js';
import { array, bulk, error, integer, map, verbatim } from '../../../resp/encode.js';
import type { Client, Handler } from '../../routing/context.js';
import { quoted, unsupported } from '../../spec/errors.js';
import { select as selectDatabase } from '../connection.js';
import { addressFor, idFrom } from './identity.js';

const SLOT_RANGE = [integer(0), integer(SLOT_COUNT - 1)];
const BUS_PORT_OFFSET = 10_000;
const NO_SELECT = error('ERR SELECT is not allowed in cluster mode');

const STATE = {
  cluster_state: 'ok',
  cluster_slots_assigned: SLOT_COUNT,
  cluster_slots_ok: SLOT_COUNT,
  cluster_slots_pfail: 0,
  cluster_slots_fail: 0,
  cluster_known_nodes: 1,
  cluster_size: 1,
  cluster_current_epoch: 1,
  cluster_my_epoch: 1,
  cluster_stats_messages_sent: 0,
  cluster_stats_messages_received: 0,
  total_cluster_links_buffer_limit_exceeded: 0,
};

const nodeIdOf = ({ listener }: Client): string => idFrom('node', listener.announce, listener.db);

const addressOf = ({ listener, facts }: Client): Address =>
  addressFor(listener, facts.localAddress, listener.announce);

export const myId: Handler = (_command, _args, client) => client.reply(bulk(nodeIdOf(client)));

export const myShardId: Handler = (_command, _args, client) =>
  client.reply(bulk(idFrom('shard', nodeIdOf(client))));

export const slots: Handler = (_command, _args, client, { catalog }) => {
  const { host, port } = addressOf(client);
  // Redis 7 added this element, which some clients that were written for Redis 6 reject.
  const metadata = parseInt(catalog.server.version) >= 7 ? [map({}, client.protocol)] : [];
  const node = array([bulk(host), integer(port), bulk(nodeIdOf(client)), ...metadata]);
  client.reply(array([array([...SLOT_RANGE, node])]));
};

export const shards: Handler = (_command, _args, client, { settings }) => {
  const { host, port } = addressOf(client);
  const node = {
    id: bulk(nodeIdOf(client)),
    // Both fields are given with TLS, because it may end in front of the proxy for some clients.
    port: integer(port),
    ...(settings.tls.certFile !== undefined && { 'tls-port': integer(port) }),
    ip: bulk(host),
    endpoint: bulk(host),
    role: bulk('master'),
    'replication-offset': integer(0),
    health: bulk('online'),
  };
  const shard = { slots: array(SLOT_RANGE), nodes: array([map(node, client.protocol)]) };
  client.reply(array([map(shard, client.protocol)]));
};

/** As in Redis, an IPv6 address has no brackets here. Nothing listens on the bus port. */
export const nodes: Handler = (_command, _args, client) => {
  const { host, port } = addressOf(client);
  const busPort = port + BUS_PORT_OFFSET > 65_535 ? 0 : port + BUS_PORT_OFFSET;
  const state = `myself,master - 0 0 ${STATE.cluster_my_epoch} connected 0-${SLOT_COUNT - 1}`;
  const line = `${nodeIdOf(client)} ${host}:${port}@${busPort} ${state}\n`;
  client.reply(verbatim(line, client.protocol));
};

export const info: Handler = (_command, _args, client) => {
  const lines = Object.entries(STATE).map(([name, value]) => `${name}:${value}\r\n`);
  client.reply(verbatim(lines.join(''), client.protocol));
};

export const keySlot: Handler = (_, args, client) =>
  client.reply(integer(slotOfKey(args.bytes, args.startOf(2), args.endOf(2))));

/** Makes the handler of a subcommand whose argument is a node's id. */
function aboutNode(reply: Buffer): Handler {
  return (_, args, client) => {
    const isKnown = args.text(2) === nodeIdOf(client);
    client.reply(isKnown ? reply : error(`ERR Unknown node ${quoted(args, 2)}`, 'latin1'));
  };
}

export const replicas = aboutNode(array([]));
export const countFailureReports = aboutNode(integer(0));

export const refuseChange: Handler = ({ entry }, _args, client) =>
  client.reply(unsupported(entry.name, 'a cluster listener is always one node with every slot'));

export const select: Handler = (command, args, client, proxy) => {
  const index = args.integer(1);
  const isAnother = index !== 0 && (index | 0) === index;
  return isAnother ? client.reply(NO_SELECT) : selectDatabase(command, args, client, proxy);
};
