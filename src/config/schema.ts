// Defines each setting once: its type, its default, its description and what a reload does with it.
//
// The doc comment above a setting is its description for users, in Markdown, with links that are
// relative to docs/. An `@default` tag describes a default that is not a constant, or what happens
// when the setting is left out. After any change here, run `npm run schema`, which writes
// config.ts, config/keelway.schema.json and the reference in docs/settings.md.
//
// The `Settings` type, the KEELWAY_* variables and the spelling hints are derived from this file
// without that step. The order of the keys is the order of the reference, and of the problems in
// an error.

import { z } from 'zod';
import { HASH_NAMES } from '../placement/placement.js';
import { addressMap } from './address-map-field.js';
import { commandNameOf } from './command-name.js';
import {
  DEFAULT_LISTEN,
  MAX_DATABASE,
  parseAdmin,
  parseEndpoint,
  parseListener,
} from './endpoint.js';
import {
  boolean,
  clientPassword,
  credential,
  duration,
  integer,
  keyword,
  list,
  portOrText,
  size,
  socketMode,
  trimmed,
  verbatim,
} from './fields.js';
import { certificateFile, keyFile, passwordFile } from './file-fields.js';
import { listenerEntry } from './listener-entry.js';
import { nodePattern, zoneMap } from './node-pattern.js';
import {
  needsRestart,
  reloadable,
  replaceable,
  section,
  type Setting,
  type TopLevel,
} from './on-reload.js';
import { pinEntry } from './pin-entry.js';
import { placementName, tagDelimiters } from './placement-fields.js';
import { NODE_PORT, shardEntry } from './shard-entry.js';
import { userEntry } from './user-entry.js';

const SENTINEL_PORT = 26379;
const KIB = 1024;
const MIB = 1024 * KIB;

const commandName = trimmed(commandNameOf);
const count = integer(1, 2 ** 31 - 1);
const hostName = trimmed((text) => parseEndpoint(text, 1).address.host);
const nodeAddress = trimmed((text) => parseEndpoint(text, NODE_PORT));
const sentinelAddress = trimmed((text) => parseEndpoint(text, SENTINEL_PORT));

export const schema = z.object({
  /**
   * Where clients connect: `host:port`, a bare port on loopback, or the path of a Unix socket. A
   * path has a `/` or ends in `.sock`. Port 0 picks a free port.
   */
  listen: needsRestart(portOrText(parseListener).default(DEFAULT_LISTEN)),
  /**
   * [Further ports or Unix sockets](listeners.md), each with its own mode, database and rule for
   * transactions.
   */
  listeners: needsRestart(list(listenerEntry).default([])),
  /**
   * The permissions of each Unix socket for clients, as octal digits such as `'660'`.
   * @default from the umask
   */
  socketMode: needsRestart(socketMode.optional()),
  /**
   * Shares the TCP ports with other processes that also set it, so that
   * [a new proxy can start beside the old one](restarting.md). It needs Linux, and Node 22.12 or later.
   */
  reusePort: needsRestart(boolean.default(false)),
  /**
   * Where to serve [health probes, metrics and the live page](operating.md) over HTTP. It is
   * written like `listen`, and a host alone gets port 9380.
   */
  admin: needsRestart(portOrText(parseAdmin).optional()),
  /** The addresses of the sentinels. They are required unless every shard has a fixed address. */
  sentinels: needsRestart(list(sentinelAddress).default([])),
  /**
   * The shards, which are required unless `cluster` is set. Each is a master's name in Sentinel,
   * `name=address` for a fixed node, or a mapping. Changing the names or weights hides existing
   * keys.
   */
  shards: needsRestart(list(shardEntry).default([])),
  /**
   * The addresses of some nodes of a [Redis Cluster](cluster.md), in place of `sentinels` and
   * `shards`.
   */
  cluster: needsRestart(list(nodeAddress).default([])),
  /**
   * Maps the addresses that servers announce to [those that the proxy can
   * reach](#nat-and-port-forwards). Each side is `host:port`, or a host alone, which keeps its
   * port.
   */
  addressMap: needsRestart(addressMap.optional()),
  /**
   * The [placement rule](placement.md) that assigns keys to shards. Changing it hides existing
   * keys. `modula` is another spelling of `modulo`.
   */
  placement: needsRestart(placementName.default('slots')),
  /**
   * The [hash of keys](placement.md#hashes): any of twemproxy's for `ketama` and `modulo`, and
   * `murmur` or `md5` for the `jedis` placements. Changing it hides existing keys.
   * @default `fnv1a_64`, or `murmur` with the `jedis` placements
   */
  hash: needsRestart(keyword(...HASH_NAMES).optional()),
  /**
   * Places a key by the text in its `{braces}`, as Redis Cluster does. Changing it hides existing
   * keys.
   * @default `true`, or `false` with a `jedis` placement and no `hashTagDelimiters`
   */
  hashTags: needsRestart(boolean.optional()),
  /**
   * The two characters that enclose a hash tag, like twemproxy's `hash_tag`. Changing them hides
   * existing keys.
   * @default `"{}"`
   */
  hashTagDelimiters: needsRestart(tagDelimiters.optional()),
  /**
   * The databases and key prefixes that [stay together on one shard](pins.md). Changing them in the
   * file alone hides existing keys, so use `keelway reshard`.
   */
  pins: needsRestart(list(pinEntry).default([])),
  /**
   * Lets this proxy start serving even if proxies that are already running [place keys
   * differently](reshard.md#proxies-that-disagree). A reload does not apply it, so a proxy that is
   * waiting for that reason must be restarted.
   */
  allowDisagreement: needsRestart(boolean.default(false)),

  /**
   * Lists the nodes of each zone, for `reads.zone`, as subnets, hosts or `host:port`. The first zone that
   * matches counts. Any other node is in the `availability_zone` that its `INFO` gives.
   */
  zones: needsRestart(zoneMap.optional()),
  /** Which nodes serve reads. */
  reads: section({
    /**
     * `replica` spreads read-only commands over the healthy replicas, and uses the master when
     * there is none. `master` sends every read to the master.
     */
    from: reloadable(keyword('replica', 'master').default('replica')),
    /**
     * What happens when a replica lacks a key: `master` asks the master, and `nil` returns the
     * replica's reply.
     */
    onMiss: reloadable(keyword('master', 'nil').default('master')),
    /** A replica serves a read only if it has every write that is older than this. */
    maxLagMs: reloadable(duration(0).default(1000)),
    /**
     * The zone that this proxy runs in. Reads then [stay in that zone](guarantees.md#zones) whenever a
     * node there can serve them.
     */
    zone: reloadable(trimmed((name) => name).optional()),
    /** Replicas that never serve reads, such as a distant standby. Each is a subnet, a host or `host:port`. */
    excludeReplicas: reloadable(list(nodePattern).default([])),
  }),

  /** The [near cache](cache.md), which answers hot reads from the proxy's own memory. */
  cache: section({
    /**
     * Reads of keys that start with one of these texts are cached. `""` stands for every key. With none,
     * the cache is off.
     */
    prefixes: needsRestart(list(verbatim((text) => text)).default([])),
    /** The most memory that cached replies may take, over all shards. */
    maxBytes: reloadable(size(64 * KIB).default(64 * MIB)),
  }),
  /** When a write is acknowledged. */
  writes: section({
    /**
     * `master` replies as soon as the master has. `replica` also waits until the replicas that may
     * be promoted have the write, and is refused if any shard has a fixed address. `replica-if-any`
     * waits in the same way, except while a shard has no replica.
     */
    ack: needsRestart(keyword('master', 'replica', 'replica-if-any').default('master')),
  }),

  /**
   * What happens to commands while a shard has no master. The time that they may wait is called the
   * hold.
   */
  failover: section({
    /**
     * How long a command waits for a master before it gets `MASTERDOWN`.
     * @default `30000`
     */
    holdMs: reloadable(duration(0).optional()),
    /**
     * Lengthens a shard's hold to its `down-after-milliseconds` plus 10 s, where that is longer
     * than `failover.holdMs`.
     * @default `true`, unless `failover.holdMs` is set
     */
    extendHold: reloadable(boolean.optional()),
    /**
     * Once a shard has been down for longer than the hold, new commands for it get `MASTERDOWN` at
     * once. If a shard with a fixed address freezes, the proxy takes several seconds to notice, and
     * longer if the shard was idle. The commands that it has sent by then fail only after
     * `backend.timeoutMs`.
     */
    failFast: reloadable(boolean.default(false)),
    /**
     * Sends a header ahead of each batch of writes. After a link is lost, the proxy looks for the
     * header in the master's replication backlog, to prove that unanswered writes did not run.
     */
    inspectBacklog: reloadable(boolean.default(true)),
    /**
     * What happens when a master restarts with less data than its replicas hold: `accept` goes on
     * using it, and `promote` replaces it with one of them. `promote` needs Sentinel.
     */
    onMasterRestart: reloadable(keyword('accept', 'promote').default('accept')),
  }),

  /** How `MULTI` and `EXEC` work over several shards. */
  transactions: section({
    /**
     * `refuse` rejects a transaction whose keys are on several shards. `split` runs it as one
     * transaction per shard, which is [not atomic](compatibility.md#transactions).
     */
    crossShard: reloadable(keyword('refuse', 'split').default('refuse')),
  }),

  /** What the proxy may assume about Lua scripts. */
  scripts: section({
    /**
     * `tagged` assumes that a script may also use keys that share a hash tag with those that it
     * names. `declared` promises that scripts use only the keys that they name, which [saves a
     * scan](reshard.md#scripts) during a reshard.
     */
    keys: reloadable(keyword('tagged', 'declared').default('tagged')),
  }),

  /** Commands to let through or to refuse, for every client. */
  commands: section({
    /**
     * The [commands that change the fleet](compatibility.md#commands-that-change-the-fleet) to let
     * through, such as `config|set`.
     */
    allow: reloadable(list(commandName).default([])),
    /** The commands to refuse, such as `keys`. This overrides `commands.allow`. */
    deny: reloadable(list(commandName).default([])),
  }),

  /**
   * Bounds on memory and connections. [Security and limits](security.md#limits) says what happens
   * past each.
   */
  limits: section({
    /**
     * The largest request or transaction. Each argument must also fit the nodes'
     * `proto-max-bulk-len`.
     */
    requestBytes: reloadable(size(KIB).default(1024 * MIB)),
    /** The most arguments in one request. */
    arguments: reloadable(count.default(4_000_000)),
    /** The longest inline command. */
    inlineBytes: reloadable(size(16).default(64 * KIB)),
    /** The largest reply from a node. */
    replyBytes: reloadable(size(MIB).default(2048 * MIB)),
    /** The largest reply that is a list or a map, counting the parts from all shards together. */
    listReplyBytes: reloadable(size(MIB).default(192 * MIB)),
    /**
     * The deepest nesting in a reply to one of the proxy's own commands. Forwarded replies are not
     * decoded, so their depth costs nothing.
     */
    replyDepth: reloadable(integer(8, 1000).default(128)),
    /** The most that one client's unread replies may take. */
    clientOutputBytes: reloadable(size(64 * KIB).default(256 * MIB)),
    /**
     * The most that all clients' buffers may take together, not counting the one largest request or
     * reply.
     */
    totalBufferBytes: reloadable(size(MIB).default(256 * MIB)),
    /** The most commands that may wait for one shard's master. */
    heldCommands: reloadable(count.default(250_000)),
    /** The most clients that may be connected. */
    clients: reloadable(count.default(20_000)),
    /**
     * The most links to nodes that clients may have to themselves, for blocking commands, `WATCH`
     * and tracking.
     */
    borrowedLinks: reloadable(count.default(8192)),
    /**
     * How long a client has to finish the TLS handshake, and then again to log in. A reload changes
     * only the limit on logging in.
     */
    authTimeoutMs: reloadable(duration(1).default(10_000)),
    /**
     * How far a client may fall behind on messages, invalidations or `MONITOR` before it is
     * disconnected.
     */
    subscriberBytes: reloadable(size(64 * KIB).default(32 * MIB)),
    /**
     * The space for scripts that are kept to be loaded on other masters. The least recently used go
     * first.
     */
    scriptCacheBytes: reloadable(size(0).default(16 * MIB)),
  }),

  /** The proxy's links to masters and replicas. */
  backend: section({
    /**
     * The ACL user to log in as. It needs a password too; for a `nopass` user, any password will
     * do.
     */
    username: reloadable(credential.optional()),
    /** The password for every node. An empty one means none. */
    password: reloadable(credential.optional()),
    /** A file that holds the nodes' password, in place of `backend.password`. */
    passwordFile: reloadable(passwordFile.optional()),
    /**
     * Uses TLS to the nodes.
     * @default `false`, unless `caFile`, `certFile` or `serverName` is set
     */
    tls: needsRestart(boolean.optional()),
    /**
     * The certificate authorities that the nodes' certificates are checked against.
     * @default those of Node.js
     */
    caFile: reloadable(certificateFile.optional()),
    /** The certificate that the proxy shows to the nodes, for mutual TLS. */
    certFile: reloadable(certificateFile.optional()),
    /** The private key of `backend.certFile`. */
    keyFile: reloadable(keyFile.optional()),
    /**
     * The name that the nodes' certificates must have.
     * @default the node's address
     */
    serverName: reloadable(hostName.optional()),
    /**
     * The database to use on the nodes. When it is not 0, clients see it as their database 0 and
     * can select no other, except from inside a script.
     * @default `0`
     */
    db: needsRestart(integer(0, MAX_DATABASE).optional()),
    /** How long connecting to a node may take. */
    connectTimeoutMs: reloadable(duration(1).default(2000)),
    /**
     * How long a link to a master may stay silent, with commands unanswered, before the proxy drops
     * it.
     */
    timeoutMs: reloadable(duration(1).default(30_000)),
    /**
     * The number of shared links for each node, protocol version and database. A client always uses
     * the same one.
     */
    linksPerNode: needsRestart(integer(1, 64).default(1)),
  }),

  /** The proxy's links to sentinels. Their addresses go in `sentinels`. */
  sentinel: section({
    /** The ACL user to log in as on the sentinels. It needs a password too. */
    username: reloadable(credential.optional()),
    /**
     * The sentinels' password, which is separate from `backend.password`. An empty one means none.
     */
    password: reloadable(credential.optional()),
    /** A file that holds the sentinels' password, in place of `sentinel.password`. */
    passwordFile: reloadable(passwordFile.optional()),
    /**
     * Uses TLS to the sentinels.
     * @default `false`, unless `caFile`, `certFile` or `serverName` is set
     */
    tls: needsRestart(boolean.optional()),
    /**
     * The certificate authorities that the sentinels' certificates are checked against.
     * @default those of Node.js
     */
    caFile: reloadable(certificateFile.optional()),
    /** The certificate that the proxy shows to the sentinels, for mutual TLS. */
    certFile: reloadable(certificateFile.optional()),
    /** The private key of `sentinel.certFile`. */
    keyFile: reloadable(keyFile.optional()),
    /**
     * The name that the sentinels' certificates must have.
     * @default the sentinel's address
     */
    serverName: reloadable(hostName.optional()),
    /** How long a sentinel may take to answer. */
    timeoutMs: reloadable(duration(1).default(1000)),
    /**
     * How often the proxy polls each sentinel, in case it missed an event. Each poll covers the
     * next eight shards.
     */
    pollMs: reloadable(duration(1).default(1000)),
  }),

  /** Who may connect to the proxy. */
  auth: section({
    /** The password that clients must give in `AUTH`. It cannot be empty. */
    password: reloadable(clientPassword.optional()),
    /** A file that holds the clients' password, in place of `auth.password`. */
    passwordFile: reloadable(passwordFile.optional()),
    /** [Named users](security.md#users), each with a password and rights of its own. */
    users: reloadable(list(userEntry).default([])),
    /**
     * Lets the proxy listen on an address other than loopback with no password, user or client
     * certificate.
     */
    allowRemoteWithoutPassword: reloadable(boolean.default(false)),
  }),

  /** TLS between clients and the proxy. */
  tls: section({
    /** The proxy's certificate chain. When it is set, clients must use TLS. */
    certFile: replaceable(certificateFile.optional()),
    /** The private key of `tls.certFile`. */
    keyFile: replaceable(keyFile.optional()),
    /** When it is set, clients must show a certificate from one of the authorities in this file. */
    clientCaFile: replaceable(certificateFile.optional()),
  }),

  /** The live page on the `admin` address. */
  page: section({
    /**
     * The password that the page asks for. Without it, the page is open on loopback, and asks for
     * `auth.password` on any other address.
     */
    password: reloadable(clientPassword.optional()),
    /** A file that holds the page's password, in place of `page.password`. */
    passwordFile: reloadable(passwordFile.optional()),
    /**
     * Shows hot keys, big values, the keys of slow commands, and the key prefixes of refused commands.
     * `false` keeps the names and prefixes of keys off the page and out of the metrics.
     */
    sampleKeys: reloadable(boolean.default(true)),
  }),

  /** The proxy's own log of slow commands, which `PROXY SLOWLOG` and the live page show. */
  slowLog: section({
    /** A command that takes at least this long in the proxy and at its node is logged. */
    thresholdMs: reloadable(duration(0).default(100)),
    /** How many of the latest slow commands are kept. */
    entries: reloadable(integer(0, 10_000).default(128)),
  }),

  /** How the proxy stops. */
  shutdown: section({
    /** How long the commands that are under way may take after SIGTERM or SIGINT. */
    timeoutMs: reloadable(duration(0).default(5000)),
  }),

  /** The log, which goes to stderr. */
  log: section({
    /** The least severe level that is logged. */
    level: reloadable(keyword('debug', 'info', 'warn', 'error', 'silent').default('info')),
    /** The format of the lines. `auto` is `pretty` on a terminal, and `json` elsewhere. */
    format: needsRestart(keyword('auto', 'json', 'pretty').default('auto')),
  }),
} satisfies TopLevel);

/**
 * A config in which each value is valid on its own. The defaults that depend on other settings are
 * still missing.
 */
export type ParsedConfig = z.output<typeof schema>;

type Shape = typeof schema.shape;

/** A key that groups settings, such as `reads`. */
export type SectionName = {
  [Key in keyof Shape]: Shape[Key] extends z.ZodObject ? Key : never;
}[keyof Shape];

export const SECTIONS: readonly string[] = Object.entries(schema.shape)
  .filter(([, field]) => field instanceof z.ZodObject)
  .map(([key]) => key);

/** Every setting by its full name, such as `listen` or `reads.onMiss`. */
export const SETTINGS: ReadonlyMap<string, Setting> = new Map(
  Object.entries(schema.shape).flatMap(([key, field]): [string, Setting][] =>
    field instanceof z.ZodObject
      ? Object.entries<Setting>(field.shape).map(([sub, setting]) => [`${key}.${sub}`, setting])
      : [[key, field]],
  ),
);

export const SETTING_NAMES: readonly string[] = [...SETTINGS.keys()];

/**
 * Returns whether a value must never be printed. `name` is a setting's full name, or its last key
 * alone.
 */
export function isSecret(name: string): boolean {
  return /(^|\.)password$/i.test(name);
}
