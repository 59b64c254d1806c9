// The commands that sentinel and cluster listeners have beside, or in place of, those of `listen`.

import { array, map, OK } from '../../resp/encode.js';
import * as cluster from '../handlers/modes/cluster.js';
import * as listing from '../handlers/modes/own-command-list.js';
import * as server from '../handlers/modes/sentinel-server.js';
import * as sentinel from '../handlers/modes/sentinel.js';
import { countKeysInSlot, getKeysInSlot } from '../handlers/modes/slot-keys.js';
import { subscribe, unsubscribe } from '../handlers/subscribe.js';
import type { Handler } from '../routing/context.js';
import type { CommandEntry } from '../spec/command-entry.js';

export interface ListenerRoute {
  readonly arity: number;
  readonly handle: Handler;
  /** What the users' rules go by. */
  readonly rights: Pick<CommandEntry, 'categories' | 'isBaseline'>;
  /** A command that this one sends to the shards. If `commands.deny` lists it, this one is refused too. */
  readonly needs?: string;
}

/** Each key lists the names that share a route, separated by spaces. */
export type ListenerRoutes = Readonly<Record<string, ListenerRoute>>;

type Entries = () => readonly CommandEntry[];

const routeWith =
  (rights: ListenerRoute['rights']) =>
  (arity: number, handle: Handler): ListenerRoute => ({ arity, handle, rights });
/** Clients need these commands in order to connect, so every user starts with them. */
const forEveryone = routeWith({ categories: ['@connection'], isBaseline: true });
const forOperators = routeWith({ categories: ['@admin', '@slow', '@dangerous'] });
const overKeys = (arity: number, handle: Handler): ListenerRoute => ({
  ...routeWith({ categories: ['@keyspace', '@read', '@slow'] })(arity, handle),
  needs: 'scan',
});

const constant =
  (reply: Buffer): Handler =>
  (_command, _args, client) =>
    client.reply(reply);
const EMPTY = constant(array([]));

/** The commands that a sentinel listener answers as `listen` does. */
export const SHARED_WITH_SENTINEL =
  /^(auth|hello|quit|reset|post|host:|acl(\|whoami)?|client(\|(id|[gs]etname|setinfo|info|list|kill|reply|no-evict))?)$/;

export const sentinelRoutes = (entries: Entries): ListenerRoutes => ({
  ping: forEveryone(-1, server.ping),
  info: forEveryone(-1, server.info),
  role: forEveryone(1, server.role),
  subscribe: forEveryone(-2, subscribe('channel', server.SILENT_HUB)),
  psubscribe: forEveryone(-2, subscribe('pattern', server.SILENT_HUB)),
  unsubscribe: forEveryone(-1, unsubscribe('channel', server.SILENT_HUB)),
  punsubscribe: forEveryone(-1, unsubscribe('pattern', server.SILENT_HUB)),
  publish: forOperators(3, server.publish),

  command: forEveryone(-1, listing.commandInfo(entries)),
  'command|info': forEveryone(-2, listing.commandInfo(entries)),
  'command|count': forEveryone(2, listing.commandCount(entries)),
  'command|list': forEveryone(-2, listing.commandList(entries)),
  'command|docs': forEveryone(-2, (_command, _args, it) => it.reply(map({}, it.protocol))),
  'command|help client|help acl|help sentinel|help': forEveryone(2, listing.help(entries)),

  sentinel: forEveryone(-2, listing.help(entries)),
  'sentinel|get-master-addr-by-name': forEveryone(3, sentinel.masterAddress),
  'sentinel|masters': forEveryone(2, sentinel.masters),
  'sentinel|master': forEveryone(3, sentinel.master),
  'sentinel|replicas sentinel|slaves': forEveryone(3, sentinel.replicas),
  'sentinel|sentinels': forEveryone(3, sentinel.sentinels),
  'sentinel|myid': forEveryone(2, sentinel.myId),
  'sentinel|ckquorum': forOperators(3, sentinel.checkQuorum),
  'sentinel|failover': forOperators(3, sentinel.failover),
  'sentinel|reset': forOperators(3, sentinel.reset),
  'sentinel|is-master-down-by-addr': forOperators(6, sentinel.isMasterDown),
  'sentinel|info-cache': forOperators(-3, sentinel.infoCache),
  'sentinel|pending-scripts': forOperators(2, EMPTY),
  'sentinel|flushconfig': forOperators(2, constant(OK)),
  'sentinel|config': forOperators(-3, sentinel.config),
  'sentinel|monitor sentinel|remove sentinel|set sentinel|debug sentinel|simulate-failure':
    forOperators(-2, sentinel.refuseChange),
});

const CLUSTER_CHANGES = [
  ...['addslots', 'addslotsrange', 'delslots', 'delslotsrange', 'flushslots', 'setslot'],
  ...['meet', 'forget', 'replicate', 'failover', 'reset'],
  ...['bumpepoch', 'set-config-epoch', 'saveconfig'],
].map((name) => `cluster|${name}`);

export const clusterRoutes = (entries: Entries): ListenerRoutes => ({
  select: forEveryone(2, cluster.select),
  'readonly readwrite asking': forEveryone(1, constant(OK)),

  cluster: forEveryone(-2, listing.help(entries)),
  'cluster|help': forEveryone(2, listing.help(entries)),
  'cluster|slots': forEveryone(2, cluster.slots),
  'cluster|shards': forEveryone(2, cluster.shards),
  'cluster|nodes': forEveryone(2, cluster.nodes),
  'cluster|info': forEveryone(2, cluster.info),
  'cluster|myid': forEveryone(2, cluster.myId),
  'cluster|myshardid': forEveryone(2, cluster.myShardId),
  'cluster|keyslot': forEveryone(3, cluster.keySlot),
  'cluster|links': forEveryone(2, EMPTY),
  'cluster|replicas cluster|slaves': forEveryone(3, cluster.replicas),
  'cluster|count-failure-reports': forOperators(3, cluster.countFailureReports),
  'cluster|countkeysinslot': overKeys(3, countKeysInSlot),
  'cluster|getkeysinslot': overKeys(4, getKeysInSlot),
  [CLUSTER_CHANGES.join(' ')]: forOperators(-2, cluster.refuseChange),
});
