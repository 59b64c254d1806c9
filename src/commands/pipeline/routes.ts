// The commands that are routed by name. All others get their route from their entry in the table.

import { array, bulk, error, integer } from '../../resp/encode.js';
import { auth, hello, whoAmI } from '../handlers/login.js';
import type { Handler, Route } from '../command.js';
import { followPlanInRounds, isResharding } from '../reroute/rerouter.js';
import { listFunctions } from '../routing/hidden-record.js';
import { followPlan, type Planner } from '../routing/plan.js';
import * as messages from '../handlers/publish.js';
import { subscribe, unsubscribe } from '../handlers/subscribe.js';
import { configGet } from '../handlers/config-get.js';
import { info } from '../handlers/info.js';
import { proxyHelp, proxyLocate, proxyNode, proxyShards } from '../handlers/proxy-command.js';
import { streamRead, streamReadWaits } from '../handlers/blocking.js';
import { clientInfo, clientKill, clientList, clientUnblock } from '../handlers/client-list.js';
import * as connection from '../handlers/connection.js';
import { scan, scanKey } from '../handlers/scan.js';
import { changeFleet, functionStats, killScript, sync } from '../handlers/node-commands.js';
import { exec, execWaits } from '../handlers/exec.js';
import { everyShard, onlyShard, slowLog } from '../handlers/every-shard.js';
import { sameShard } from '../handlers/one-shard.js';
import { countKeys, flush, listKeys, randomKey, swapDb } from '../handlers/keyspace.js';
import { least, sum } from '../handlers/merge-replies.js';
import { monitor } from '../handlers/monitor.js';
import { reset } from '../handlers/reset.js';
import * as scripts from '../handlers/scripts.js';
import { setAlgebra } from '../handlers/set-algebra.js';
import { splitCount, splitGet, splitJsonGet, splitSet } from '../handlers/split-by-shard.js';
import { clientCaching, clientTracking } from '../handlers/client-tracking.js';
import { discard, multi } from '../routing/transaction-queue.js';
import { wait } from '../handlers/wait.js';
import { unwatch, watch } from '../handlers/watch.js';

export const SUMMARIES = {
  key: "Its key's shard",
  keys: "Its keys' shard; `CROSSSLOT` if they have several",
  split: 'Split by shard, and merged',
  any: 'Any one master',
  every: 'Every master',
  node: 'The master, if there is one shard; else use `PROXY NODE`',
  blocking: "A borrowed link to its keys' master",
  script: "Its keys' master, or the first shard's if it names none",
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
const local = (handle: Handler): Route => ({ summary: SUMMARIES.local, handle });
const alone = (route: Route): Route => ({ ...route, isBarrier: always });
const immediate = (route: Route): Route => ({ ...route, isImmediate: true });
const open = (route: Route): Route => ({ ...route, needsNoAuth: true });
const every = (plan: Planner = everyShard()): Route => planned(SUMMARIES.every, plan);
const everyHome = (plan: Planner): Route => ({
  ...every(plan),
  handle: followPlanInRounds,
  isBarrier: isResharding,
});
const transactional = (handle: Handler): Route =>
  immediate({ summary: SUMMARIES.transaction, handle });
const subscription = (handle: Handler): Route => alone({ summary: SUMMARIES.subscription, handle });
const constant = (reply: Buffer): Route => local((_command, _args, client) => client.reply(reply));

export const ANY_MASTER = planned(SUMMARIES.any, sameShard);
export const ONE_NODE = planned(SUMMARIES.node, onlyShard);
export const NO_CLUSTER: Route = {
  ...constant(error('ERR This instance has cluster support disabled')),
  summary: 'Refused, as by any Redis that is not in a cluster',
};
export const FLEET_CHANGE = alone({ ...every(), handle: changeFleet });

/** It would make no sense on several masters at once. */
const ONE_NODE_CHANGE = alone({
  ...ONE_NODE,
  handle: (command, args, client, proxy) =>
    (proxy.router.shards.length === 1 ? changeFleet : followPlan)(command, args, client, proxy),
});

/** Each key lists the names that share a route. */
const ROUTES: Readonly<Record<string, Route>> = {
  mget: planned(SUMMARIES.split, splitGet),
  'json.mget': planned(SUMMARIES.split, splitJsonGet),
  mset: planned(SUMMARIES.split, splitSet),
  'del unlink exists touch': planned(SUMMARIES.split, splitCount),
  'sunion sinter sdiff': planned(SUMMARIES.split, setAlgebra),
  'move migrate': planned(SUMMARIES.keys, sameShard),
  'hscan sscan zscan': planned(SUMMARIES.key, scanKey),

  scan: planned('Each master in turn', scan),
  keys: everyHome(listKeys),
  dbsize: every(countKeys),
  'slowlog|len': every(everyShard(sum)),
  lastsave: every(everyShard(least)),
  randomkey: every(randomKey),
  'flushall flushdb': everyHome(flush),
  swapdb: every(swapDb),
  'slowlog|reset memory|purge': every(),
  'slowlog|get': every(slowLog),
  info: alone({ summary: SUMMARIES.every, handle: info }),
  'config|get': planned(SUMMARIES.any, configGet),
  'time lolwut module|list acl|cat acl|genpass pubsub|numpat': ANY_MASTER,
  'memory|stats memory|doctor memory|malloc-stats': ONE_NODE,
  'replicaof slaveof failover': ONE_NODE_CHANGE,
  sync: alone({ ...ONE_NODE, handle: sync }),

  'eval eval_ro': planned(SUMMARIES.script, scripts.evaluate),
  'evalsha evalsha_ro': planned(SUMMARIES.script, scripts.evaluateBySha),
  'fcall fcall_ro': planned(SUMMARIES.script, sameShard),
  'script|load': every(scripts.scriptLoad),
  'script|flush': every(scripts.scriptFlush),
  'script|exists': every(scripts.scriptExists),
  'script|kill function|kill': alone({ summary: SUMMARIES.every, handle: killScript }),
  'function|stats': alone({ summary: SUMMARIES.every, handle: functionStats }),
  'function|load function|delete function|flush function|restore': every(),
  'function|list': planned(SUMMARIES.any, listFunctions),
  'function|dump': ANY_MASTER,

  multi: transactional(multi),
  exec: { ...transactional(exec), isBarrier: execWaits },
  discard: transactional(discard),
  watch: alone(transactional(watch)),
  unwatch: { summary: SUMMARIES.transaction, handle: unwatch },

  'xread xreadgroup': {
    summary: "Its keys' shard, on a borrowed link if it has `BLOCK`",
    handle: streamRead,
    plan: sameShard,
    isBarrier: streamReadWaits,
  },
  'wait waitaof': alone({
    summary: 'A borrowed link to each master that the client has written to',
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
  quit: open(immediate(local(connection.quit))),
  'post host:': open(immediate(local(connection.hangUp))),
  reset: open(immediate(alone(local(reset)))),
  auth: open(local(auth)),
  hello: open(alone(local(hello))),
  select: alone(local(connection.select)),
  'client|id': local(connection.clientId),
  'client|setname': local(connection.clientSetName),
  'client|getname': local(connection.clientGetName),
  'client|setinfo': local(connection.clientSetInfo),
  'client|reply': alone(local(connection.clientReply)),
  'client|no-evict': local(connection.clientNoEvict),
  'client|info': local(clientInfo),
  'client|list': local(clientList),
  'client|kill': local(clientKill),
  'client|unblock': alone(local(clientUnblock)),
  'client|tracking': alone({
    summary: "Every master, on links of the client's own",
    handle: clientTracking,
  }),
  'client|caching': local(clientCaching),
  'client|trackinginfo client|getredir': ANY_MASTER,
  monitor: alone(local(monitor)),
  role: constant(array([bulk('master'), integer(0), array([])])),
  'acl|whoami': local(whoAmI),
  'readonly readwrite asking': NO_CLUSTER,

  'proxy|help': local(proxyHelp),
  'proxy|shards': local(proxyShards),
  'proxy|locate': local(proxyLocate),
  'proxy|node': alone({ summary: 'The node that it names', handle: proxyNode }),
};

export const ROUTES_BY_NAME: ReadonlyMap<string, Route> = new Map(
  Object.entries(ROUTES).flatMap(([names, route]) => names.split(' ').map((name) => [name, route])),
);
