// The Route type, and the routes of the commands that are routed by name. All other commands get a
// route in `route-choice.ts`, from their flags and keys.

import { array, bulk, error, integer } from '../../resp/encode.js';
import { streamRead, streamReadWaits } from '../handlers/blocking.js';
import { clientInfo, clientKill, clientList, clientUnblock } from '../handlers/client-list.js';
import {
  clientCaching,
  clientGetRedir,
  clientTracking,
  clientTrackingInfo,
} from '../handlers/client-tracking.js';
import { configGet } from '../handlers/config-get.js';
import { countedAlgebra } from '../handlers/counted-algebra.js';
import { planResetStats, resetStats } from '../handlers/error-stats.js';
import { aclLog } from '../handlers/acl-log.js';
import { proxySlowLog } from '../handlers/proxy-slowlog.js';
import { everyShard, onlyShard, shardOfDatabase, slowLog } from '../handlers/every-shard.js';
import { exec, execWaits } from '../handlers/exec.js';
import { info } from '../handlers/info.js';
import { countKeys, flush, listKeys, randomKey, swapDb } from '../handlers/keyspace.js';
import { auth, hello, whoAmI } from '../handlers/login.js';
import { clientMaintNotifications } from '../handlers/maint-notifications.js';
import { least, sum } from '../handlers/merge-replies.js';
import { monitor } from '../handlers/monitor.js';
import { discard, multi } from '../handlers/multi.js';
import {
  changeFleet,
  functionStats,
  killScript,
  planDebug,
  sync,
} from '../handlers/node-commands.js';
import { sameShard } from '../handlers/one-shard.js';
import { proxyHelp, proxyLocate, proxyNode, proxyShards } from '../handlers/proxy-command.js';
import { reset } from '../handlers/reset.js';
import { scan, scanKey } from '../handlers/scan.js';
import { setAlgebra } from '../handlers/set-algebra.js';
import { splitCount, splitGet, splitJsonGet, splitSet } from '../handlers/split-by-shard.js';
import { splitStreamRead } from '../handlers/split-stream-read.js';
import { subscribe, unsubscribe } from '../handlers/subscribe.js';
import { wait } from '../handlers/wait.js';
import { unwatch, watch } from '../handlers/watch.js';
import { followPlanInRounds, isResharding } from '../reroute/rerouter.js';
import type { Barrier, Handler, Planner } from '../routing/context.js';
import { followPlan } from '../routing/follow-plan.js';
import { listFunctions } from '../routing/hidden-record.js';
import * as messages from '../handlers/publish.js';
import * as connection from '../handlers/connection.js';
import * as scripts from '../handlers/scripts.js';

export interface Route {
  /** Says how the command is routed, in the words of docs/commands.md. */
  readonly summary: string;
  readonly handle: Handler;
  /**
   * Gives the parts that the command sends, alone or in a transaction. If a queued command has no
   * plan, EXEC calls its `handle` after the shards have answered.
   */
  readonly plan?: Planner;
  /** True if INFO commandstats gives the proxy's counts for the command, and not the masters'. */
  readonly isOwn?: boolean;
  /** True if the command runs at once inside MULTI, and is not queued. */
  readonly isImmediate?: boolean;
  /** Says whether the command must wait for the replies to the client's earlier commands. */
  readonly isBarrier?: Barrier;
  readonly needsNoAuth?: boolean;
  /** The error to reply with when the settings, or the nature of a proxy, rule the command out. */
  readonly refusal?: Buffer;
}

export const SUMMARIES = {
  key: "Its key's shard",
  keys: "Its keys' shard; `CROSSSLOT` if they have several",
  split: 'Split by shard, and merged',
  any: 'Any one master',
  every: 'Every master',
  node: 'The master, if there is one shard; else use `PROXY NODE`',
  database: 'The master, if there is one shard or the database is pinned; else use `PROXY NODE`',
  blocking: "A dedicated link to its keys' master",
  script: "Its keys' master, or if it names none, the pinned database's or the first shard's",
  transaction: "The master of the transaction's first key",
  subscription: 'The proxy, which subscribes on every master',
  local: 'The proxy',
} as const;

export const always = (): boolean => true;

export const planned = (summary: string, plan: Planner): Route => ({
  summary,
  plan,
  handle: followPlan,
});
const local = (handle: Handler): Route => ({ summary: SUMMARIES.local, handle, isOwn: true });
const afterEarlierReplies = (route: Route): Route => ({ ...route, isBarrier: always });
const immediate = (route: Route): Route => ({ ...route, isImmediate: true });
const beforeLogin = (route: Route): Route => ({ ...route, needsNoAuth: true });
const everyMaster = (plan: Planner = everyShard()): Route => planned(SUMMARIES.every, plan);
const overAllKeys = (plan: Planner): Route => ({
  ...everyMaster(plan),
  handle: followPlanInRounds,
  isBarrier: isResharding,
});
const transactional = (handle: Handler): Route =>
  immediate({ summary: SUMMARIES.transaction, handle, isOwn: true });
const subscription = (handle: Handler): Route =>
  afterEarlierReplies({ summary: SUMMARIES.subscription, handle, isOwn: true });
const constant = (reply: Buffer): Route => local((_command, _args, client) => client.reply(reply));

export const ANY_MASTER = planned(SUMMARIES.any, sameShard);
export const ONE_NODE = planned(SUMMARIES.database, shardOfDatabase);
const ONLY_NODE = planned(SUMMARIES.node, onlyShard);
export const NO_CLUSTER: Route = {
  ...constant(error('ERR This instance has cluster support disabled')),
  summary: 'Refused, as by any Redis that is not in a cluster',
};
export const FLEET_CHANGE = afterEarlierReplies({ ...everyMaster(), handle: changeFleet });

/** The route for a change that makes no sense on several masters at once, such as REPLICAOF. */
const ONE_NODE_CHANGE = afterEarlierReplies({
  ...ONLY_NODE,
  handle: (command, args, client, proxy) =>
    (proxy.router.shards.length === 1 ? changeFleet : followPlan)(command, args, client, proxy),
});

/** The routes by command name. Each key lists the names that share a route, separated by spaces. */
const ROUTES: Readonly<Record<string, Route>> = {
  mget: planned(SUMMARIES.split, splitGet),
  'json.mget': planned(SUMMARIES.split, splitJsonGet),
  mset: planned(SUMMARIES.split, splitSet),
  'del unlink exists touch': planned(SUMMARIES.split, splitCount),
  'sunion sinter sdiff': planned(SUMMARIES.split, setAlgebra),
  'zunion zinter zdiff zintercard sintercard': planned(SUMMARIES.split, countedAlgebra),
  'move migrate': planned(SUMMARIES.keys, sameShard),
  'hscan sscan zscan': planned(SUMMARIES.key, scanKey),

  scan: planned('Each master in turn', scan),
  keys: overAllKeys(listKeys),
  dbsize: everyMaster(countKeys),
  'slowlog|len': everyMaster(everyShard(sum)),
  lastsave: everyMaster(everyShard(least)),
  randomkey: everyMaster(randomKey),
  'flushall flushdb': overAllKeys(flush),
  swapdb: everyMaster(swapDb),
  'slowlog|reset memory|purge': everyMaster(),
  'slowlog|get': everyMaster(slowLog),
  info: afterEarlierReplies({ summary: SUMMARIES.every, handle: info }),
  'config|get': planned(SUMMARIES.any, configGet),
  'config|resetstat': { ...FLEET_CHANGE, plan: planResetStats, handle: resetStats },
  debug: { ...FLEET_CHANGE, plan: planDebug },
  'time lolwut module|list acl|cat acl|genpass pubsub|numpat': ANY_MASTER,
  'memory|stats memory|doctor memory|malloc-stats': ONE_NODE,
  'replicaof slaveof failover': ONE_NODE_CHANGE,
  sync: afterEarlierReplies({ ...ONLY_NODE, handle: sync }),

  'eval eval_ro': planned(SUMMARIES.script, scripts.evaluate),
  'evalsha evalsha_ro': planned(SUMMARIES.script, scripts.evaluateBySha),
  'fcall fcall_ro': planned(SUMMARIES.script, sameShard),
  'script|load': everyMaster(scripts.scriptLoad),
  'script|flush': everyMaster(scripts.scriptFlush),
  'script|exists': everyMaster(scripts.scriptExists),
  'script|kill function|kill': afterEarlierReplies({
    summary: SUMMARIES.every,
    handle: killScript,
  }),
  'function|stats': afterEarlierReplies({ summary: SUMMARIES.every, handle: functionStats }),
  'function|load function|delete function|flush function|restore': everyMaster(),
  'function|list': planned(SUMMARIES.any, listFunctions),
  'function|dump': ANY_MASTER,

  multi: transactional(multi),
  exec: { ...transactional(exec), isBarrier: execWaits },
  discard: transactional(discard),
  watch: afterEarlierReplies(transactional(watch)),
  unwatch: { summary: SUMMARIES.transaction, handle: unwatch, isOwn: true },

  xread: {
    summary: "Split by shard, and merged; with `BLOCK`, a dedicated link to its keys' master",
    handle: streamRead,
    plan: splitStreamRead,
    isBarrier: streamReadWaits,
  },
  xreadgroup: {
    summary: "Its keys' shard, on a dedicated link if it has `BLOCK`",
    handle: streamRead,
    plan: sameShard,
    isBarrier: streamReadWaits,
  },
  'wait waitaof': afterEarlierReplies({
    summary: 'A dedicated link to each master that the client has written to',
    handle: wait,
    plan: sameShard,
  }),

  subscribe: subscription(subscribe('channel')),
  psubscribe: subscription(subscribe('pattern')),
  ssubscribe: subscription(subscribe('shard')),
  unsubscribe: subscription(unsubscribe('channel')),
  punsubscribe: subscription(unsubscribe('pattern')),
  sunsubscribe: subscription(unsubscribe('shard')),
  publish: {
    ...planned(SUMMARIES.any, messages.publish('channel')),
    isBarrier: messages.publishWaits,
  },
  spublish: {
    ...planned("Its channel's shard", messages.publish('shard')),
    isBarrier: messages.publishWaits,
  },
  'pubsub|channels': planned(SUMMARIES.any, messages.listChannels('channel')),
  'pubsub|shardchannels': planned(SUMMARIES.any, messages.listChannels('shard')),
  'pubsub|numsub': planned(SUMMARIES.any, messages.countSubscribers('channel')),
  'pubsub|shardnumsub': planned(SUMMARIES.any, messages.countSubscribers('shard')),

  ping: { ...local(connection.ping), plan: sameShard },
  echo: { ...local(connection.echo), plan: sameShard },
  quit: beforeLogin(immediate(local(connection.quit))),
  'post host:': beforeLogin(immediate(local(connection.hangUp))),
  reset: beforeLogin(immediate(afterEarlierReplies(local(reset)))),
  auth: beforeLogin(afterEarlierReplies(local(auth))),
  hello: beforeLogin(afterEarlierReplies(local(hello))),
  select: afterEarlierReplies(local(connection.select)),
  'client|id': local(connection.clientId),
  'client|setname': local(connection.clientSetName),
  'client|getname': local(connection.clientGetName),
  'client|setinfo': local(connection.clientSetInfo),
  'client|reply': afterEarlierReplies(local(connection.clientReply)),
  'client|no-evict': local(connection.clientNoEvict),
  'client|info': local(clientInfo),
  'client|list': local(clientList),
  'client|kill': local(clientKill),
  'client|unblock': afterEarlierReplies(local(clientUnblock)),
  'client|tracking': afterEarlierReplies({
    summary: "Every master, on links of the client's own",
    handle: clientTracking,
  }),
  'client|caching': local(clientCaching),
  'client|getredir': local(clientGetRedir),
  'client|trackinginfo': planned(SUMMARIES.any, clientTrackingInfo),
  'client|maint_notifications': local(clientMaintNotifications),
  monitor: afterEarlierReplies(local(monitor)),
  role: constant(array([bulk('master'), integer(0), array([])])),
  'acl|whoami': local(whoAmI),
  'acl|log': local(aclLog),
  'readonly readwrite asking': NO_CLUSTER,

  'proxy|help': local(proxyHelp),
  'proxy|shards': local(proxyShards),
  'proxy|locate': local(proxyLocate),
  'proxy|slowlog': afterEarlierReplies(local(proxySlowLog)),
  'proxy|node': afterEarlierReplies({ summary: 'The node that it names', handle: proxyNode }),
};

export const ROUTES_BY_NAME: ReadonlyMap<string, Route> = new Map(
  Object.entries(ROUTES).flatMap(([names, route]) => names.split(' ').map((name) => [name, route])),
);
