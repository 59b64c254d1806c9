// Generated from schema.ts by `npm run schema`; do not edit.
// This file is part of the package's public types, so it imports nothing.

/** A number of bytes, or text such as `64mb`. */
export type Size = number | string;

/** A number of milliseconds, or text such as `500ms`, `30s` or `2m`. */
export type Duration = number | string;

/** One entry of `listeners`. */
export interface ListenerConfig {
  /** Where clients connect. It is written like the top-level `listen`. */
  listen: number | string;
  /**
   * What the proxy says that it is. `sentinel` answers as a sentinel whose master is the
   * top-level `listen`, and `cluster` as a Redis Cluster of one node.
   * @default `standalone`
   */
  mode?: 'standalone' | 'sentinel' | 'cluster';
  /**
   * The database that this listener's clients see as their database 0. They can select no
   * other.
   * @default the same databases as on `listen`
   */
  db?: number;
  /**
   * Replaces the top-level `transactions` for this listener's clients.
   * @default the top-level `transactions`
   */
  transactions?: {
    /** Works like the top-level `transactions.crossShard`. */
    crossShard: 'refuse' | 'split';
  };
  /**
   * With `mode: sentinel`, the master name that clients ask for.
   * @default `mymaster`
   */
  masterName?: string;
  /**
   * With `mode: sentinel` or `cluster`, the `host:port` or host that clients are told to
   * connect to.
   * @default the address that the client reached
   */
  announce?: string;
}

/** One entry of `shards`. */
export interface ShardConfig {
  /**
   * The master's name in Sentinel, which is also the name that placement hashes. It must be
   * unique, and have no spaces or commas.
   */
  name: string;
  /**
   * The shard's share of the keys, relative to the other shards. With 0, it holds only what is
   * pinned to it.
   * @default `1`
   */
  weight?: number;
  /**
   * The address of a fixed node, which is reached without Sentinel. It has no failover and no
   * known replicas. An absolute path is a Unix socket.
   */
  address?: string;
}

/** One entry of `pins`. */
export interface PinConfig {
  /** The database to pin, by its number on the nodes. A pin has either `db` or `prefix`. */
  db?: number;
  /** The text that the pinned keys start with. It applies in every database that is not pinned. */
  prefix?: string;
  /** The name of the shard that holds the pinned keys. */
  shard: string;
}

/** One entry of `auth.users`. */
export interface UserConfig {
  /** The name that a client gives in `AUTH name password`. */
  name: string;
  /** The user's password. Exactly one of `password` and `passwordFile` is required. */
  password?: string;
  /** A file that holds the user's password. */
  passwordFile?: string;
  /**
   * The commands and categories that the user may run. A leading `-` takes one away.
   * @default `@all`
   */
  commands?: readonly string[];
  /**
   * Glob patterns of the keys that the user may access.
   * @default `*`
   */
  keys?: readonly string[];
  /**
   * Glob patterns of the pub/sub channels that the user may access.
   * @default the same as `keys`
   */
  channels?: readonly string[];
  /**
   * The database that the user sees as its database 0. It can select no other. This overrides
   * a listener's `db`.
   * @default the databases of the listener
   */
  db?: number;
}

/** A proxy's settings, in the shape of the config file. */
export interface Config {
  /**
   * Where clients connect: `host:port`, a bare port on loopback, or the path of a Unix socket.
   * A path has a `/` or ends in `.sock`. Port 0 picks a free port.
   * @default `127.0.0.1:6380`
   */
  listen?: number | string;
  /** Further ports or Unix sockets, each with its own mode, database and rule for transactions. */
  listeners?: readonly ListenerConfig[];
  /**
   * The permissions of each Unix socket for clients, as octal digits such as `'660'`.
   * @default from the umask
   */
  socketMode?: string;
  /**
   * Shares the TCP ports with other processes that also set it, so that a new proxy can start
   * beside the old one. It needs Linux, and Node 22.12 or later.
   * @default `false`
   */
  reusePort?: boolean;
  /**
   * Where to serve health probes, metrics and the live page over HTTP. It is written like
   * `listen`, and a host alone gets port 9380.
   */
  admin?: number | string;
  /** The addresses of the sentinels. They are required unless every shard has a fixed address. */
  sentinels?: readonly string[];
  /**
   * The shards, which are required unless `cluster` is set. Each is a master's name in
   * Sentinel, `name=address` for a fixed node, or a mapping. Changing the names or weights
   * hides existing keys.
   */
  shards?: readonly (string | ShardConfig)[];
  /** The addresses of some nodes of a Redis Cluster, in place of `sentinels` and `shards`. */
  cluster?: readonly string[];
  /**
   * Maps the addresses that servers announce to those that the proxy can reach. Each side is
   * `host:port`, or a host alone, which keeps its port.
   */
  addressMap?: Readonly<Record<string, string>>;
  /**
   * The placement rule that assigns keys to shards. Changing it hides existing keys. `modula`
   * is another spelling of `modulo`.
   * @default `slots`
   */
  placement?:
    'slots' | 'jedis' | 'ketama' | 'modulo' | 'jedis-named' | 'jedis-named-2.9' | 'modula';
  /**
   * The hash of keys: any of twemproxy's for `ketama` and `modulo`, and `murmur` or `md5` for
   * the `jedis` placements. Changing it hides existing keys.
   * @default `fnv1a_64`, or `murmur` with the `jedis` placements
   */
  hash?:
    | 'fnv1a_64'
    | 'fnv1_64'
    | 'fnv1a_32'
    | 'fnv1_32'
    | 'murmur'
    | 'md5'
    | 'crc16'
    | 'crc32'
    | 'crc32a'
    | 'one_at_a_time'
    | 'hsieh'
    | 'jenkins';
  /**
   * Places a key by the text in its `{braces}`, as Redis Cluster does. Changing it hides
   * existing keys.
   * @default `true`, or `false` with a `jedis` placement and no `hashTagDelimiters`
   */
  hashTags?: boolean;
  /**
   * The two characters that enclose a hash tag, like twemproxy's `hash_tag`. Changing them
   * hides existing keys.
   * @default `"{}"`
   */
  hashTagDelimiters?: string;
  /**
   * The databases and key prefixes that stay together on one shard. Changing them in the file
   * alone hides existing keys, so use `keelway reshard`.
   */
  pins?: readonly PinConfig[];
  /**
   * Lets this proxy start serving even if proxies that are already running place keys
   * differently. A reload does not apply it, so a proxy that is waiting for that reason must
   * be restarted.
   * @default `false`
   */
  allowDisagreement?: boolean;
  /**
   * Lists the nodes of each zone, for `reads.zone`, as subnets, hosts or `host:port`. The
   * first zone that matches counts. Any other node is in the `availability_zone` that its
   * `INFO` gives.
   */
  zones?: Readonly<Record<string, readonly string[]>>;
  /** Which nodes serve reads. */
  reads?: {
    /**
     * `replica` spreads read-only commands over the healthy replicas, and uses the master when
     * there is none. `master` sends every read to the master.
     * @default `replica`
     */
    from?: 'replica' | 'master';
    /**
     * What happens when a replica lacks a key: `master` asks the master, and `nil` returns the
     * replica's reply.
     * @default `master`
     */
    onMiss?: 'master' | 'nil';
    /**
     * A replica serves a read only if it has every write that is older than this.
     * @default `1000`
     */
    maxLagMs?: Duration;
    /**
     * The zone that this proxy runs in. Reads then stay in that zone whenever a node there can
     * serve them.
     */
    zone?: string;
    /**
     * Replicas that never serve reads, such as a distant standby. Each is a subnet, a host or
     * `host:port`.
     */
    excludeReplicas?: readonly string[];
  };
  /** The near cache, which answers hot reads from the proxy's own memory. */
  cache?: {
    /**
     * Reads of keys that start with one of these texts are cached. `""` stands for every key.
     * With none, the cache is off.
     */
    prefixes?: readonly string[];
    /**
     * The most memory that cached replies may take, over all shards.
     * @default `64mb`
     */
    maxBytes?: Size;
  };
  /** When a write is acknowledged. */
  writes?: {
    /**
     * `master` replies as soon as the master has. `replica` also waits until the replicas that
     * may be promoted have the write, and is refused if any shard has a fixed address.
     * `replica-if-any` waits in the same way, except while a shard has no replica.
     * @default `master`
     */
    ack?: 'master' | 'replica' | 'replica-if-any';
  };
  /**
   * What happens to commands while a shard has no master. The time that they may wait is
   * called the hold.
   */
  failover?: {
    /**
     * How long a command waits for a master before it gets `MASTERDOWN`.
     * @default `30000`
     */
    holdMs?: Duration;
    /**
     * Lengthens a shard's hold to its `down-after-milliseconds` plus 10 s, where that is longer
     * than `failover.holdMs`.
     * @default `true`, unless `failover.holdMs` is set
     */
    extendHold?: boolean;
    /**
     * Once a shard has been down for longer than the hold, new commands for it get `MASTERDOWN`
     * at once. If a shard with a fixed address freezes, the proxy takes several seconds to
     * notice, and longer if the shard was idle. The commands that it has sent by then fail only
     * after `backend.timeoutMs`.
     * @default `false`
     */
    failFast?: boolean;
    /**
     * Sends a header ahead of each batch of writes. After a link is lost, the proxy looks for
     * the header in the master's replication backlog, to prove that unanswered writes did not
     * run.
     * @default `true`
     */
    inspectBacklog?: boolean;
    /**
     * What happens when a master restarts with less data than its replicas hold: `accept` goes
     * on using it, and `promote` replaces it with one of them. `promote` needs Sentinel.
     * @default `accept`
     */
    onMasterRestart?: 'accept' | 'promote';
  };
  /** How `MULTI` and `EXEC` work over several shards. */
  transactions?: {
    /**
     * `refuse` rejects a transaction whose keys are on several shards. `split` runs it as one
     * transaction per shard, which is not atomic.
     * @default `refuse`
     */
    crossShard?: 'refuse' | 'split';
  };
  /** What the proxy may assume about Lua scripts. */
  scripts?: {
    /**
     * `tagged` assumes that a script may also use keys that share a hash tag with those that it
     * names. `declared` promises that scripts use only the keys that they name, which saves a
     * scan during a reshard.
     * @default `tagged`
     */
    keys?: 'tagged' | 'declared';
  };
  /** Commands to let through or to refuse, for every client. */
  commands?: {
    /** The commands that change the fleet to let through, such as `config|set`. */
    allow?: readonly string[];
    /** The commands to refuse, such as `keys`. This overrides `commands.allow`. */
    deny?: readonly string[];
  };
  /** Bounds on memory and connections. Security and limits says what happens past each. */
  limits?: {
    /**
     * The largest request or transaction. Each argument must also fit the nodes'
     * `proto-max-bulk-len`.
     * @default `1gb`
     */
    requestBytes?: Size;
    /**
     * The most arguments in one request.
     * @default `4000000`
     */
    arguments?: number;
    /**
     * The longest inline command.
     * @default `64kb`
     */
    inlineBytes?: Size;
    /**
     * The largest reply from a node.
     * @default `2gb`
     */
    replyBytes?: Size;
    /**
     * The largest reply that is a list or a map, counting the parts from all shards together.
     * @default `192mb`
     */
    listReplyBytes?: Size;
    /**
     * The deepest nesting in a reply to one of the proxy's own commands. Forwarded replies are
     * not decoded, so their depth costs nothing.
     * @default `128`
     */
    replyDepth?: number;
    /**
     * The most that one client's unread replies may take.
     * @default `256mb`
     */
    clientOutputBytes?: Size;
    /**
     * The most that all clients' buffers may take together, not counting the one largest request
     * or reply.
     * @default `256mb`
     */
    totalBufferBytes?: Size;
    /**
     * The most commands that may wait for one shard's master.
     * @default `250000`
     */
    heldCommands?: number;
    /**
     * The most clients that may be connected.
     * @default `20000`
     */
    clients?: number;
    /**
     * The most links to nodes that clients may have to themselves, for blocking commands,
     * `WATCH` and tracking.
     * @default `8192`
     */
    borrowedLinks?: number;
    /**
     * How long a client has to finish the TLS handshake, and then again to log in. A reload
     * changes only the limit on logging in.
     * @default `10000`
     */
    authTimeoutMs?: Duration;
    /**
     * How far a client may fall behind on messages, invalidations or `MONITOR` before it is
     * disconnected.
     * @default `32mb`
     */
    subscriberBytes?: Size;
    /**
     * The space for scripts that are kept to be loaded on other masters. The least recently used
     * go first.
     * @default `16mb`
     */
    scriptCacheBytes?: Size;
  };
  /** The proxy's links to masters and replicas. */
  backend?: {
    /**
     * The ACL user to log in as. It needs a password too; for a `nopass` user, any password will
     * do.
     */
    username?: string;
    /** The password for every node. An empty one means none. */
    password?: string;
    /** A file that holds the nodes' password, in place of `backend.password`. */
    passwordFile?: string;
    /**
     * Uses TLS to the nodes.
     * @default `false`, unless `caFile`, `certFile` or `serverName` is set
     */
    tls?: boolean;
    /**
     * The certificate authorities that the nodes' certificates are checked against.
     * @default those of Node.js
     */
    caFile?: string;
    /** The certificate that the proxy shows to the nodes, for mutual TLS. */
    certFile?: string;
    /** The private key of `backend.certFile`. */
    keyFile?: string;
    /**
     * The name that the nodes' certificates must have.
     * @default the node's address
     */
    serverName?: string;
    /**
     * The database to use on the nodes. When it is not 0, clients see it as their database 0 and
     * can select no other, except from inside a script.
     * @default `0`
     */
    db?: number;
    /**
     * How long connecting to a node may take.
     * @default `2000`
     */
    connectTimeoutMs?: Duration;
    /**
     * How long a link to a master may stay silent, with commands unanswered, before the proxy
     * drops it.
     * @default `30000`
     */
    timeoutMs?: Duration;
    /**
     * The number of shared links for each node, protocol version and database. A client always
     * uses the same one.
     * @default `1`
     */
    linksPerNode?: number;
  };
  /** The proxy's links to sentinels. Their addresses go in `sentinels`. */
  sentinel?: {
    /** The ACL user to log in as on the sentinels. It needs a password too. */
    username?: string;
    /**
     * The sentinels' password, which is separate from `backend.password`. An empty one means
     * none.
     */
    password?: string;
    /** A file that holds the sentinels' password, in place of `sentinel.password`. */
    passwordFile?: string;
    /**
     * Uses TLS to the sentinels.
     * @default `false`, unless `caFile`, `certFile` or `serverName` is set
     */
    tls?: boolean;
    /**
     * The certificate authorities that the sentinels' certificates are checked against.
     * @default those of Node.js
     */
    caFile?: string;
    /** The certificate that the proxy shows to the sentinels, for mutual TLS. */
    certFile?: string;
    /** The private key of `sentinel.certFile`. */
    keyFile?: string;
    /**
     * The name that the sentinels' certificates must have.
     * @default the sentinel's address
     */
    serverName?: string;
    /**
     * How long a sentinel may take to answer.
     * @default `1000`
     */
    timeoutMs?: Duration;
    /**
     * How often the proxy polls each sentinel, in case it missed an event. Each poll covers the
     * next eight shards.
     * @default `1000`
     */
    pollMs?: Duration;
  };
  /** Who may connect to the proxy. */
  auth?: {
    /** The password that clients must give in `AUTH`. It cannot be empty. */
    password?: string;
    /** A file that holds the clients' password, in place of `auth.password`. */
    passwordFile?: string;
    /** Named users, each with a password and rights of its own. */
    users?: readonly UserConfig[];
    /**
     * Lets the proxy listen on an address other than loopback with no password, user or client
     * certificate.
     * @default `false`
     */
    allowRemoteWithoutPassword?: boolean;
  };
  /** TLS between clients and the proxy. */
  tls?: {
    /** The proxy's certificate chain. When it is set, clients must use TLS. */
    certFile?: string;
    /** The private key of `tls.certFile`. */
    keyFile?: string;
    /** When it is set, clients must show a certificate from one of the authorities in this file. */
    clientCaFile?: string;
  };
  /** The live page on the `admin` address. */
  page?: {
    /**
     * The password that the page asks for. Without it, the page is open on loopback, and asks
     * for `auth.password` on any other address.
     */
    password?: string;
    /** A file that holds the page's password, in place of `page.password`. */
    passwordFile?: string;
    /**
     * Shows hot keys, big values, the keys of slow commands, and the key prefixes of refused
     * commands. `false` keeps the names and prefixes of keys off the page and out of the
     * metrics.
     * @default `true`
     */
    sampleKeys?: boolean;
  };
  /** The proxy's own log of slow commands, which `PROXY SLOWLOG` and the live page show. */
  slowLog?: {
    /**
     * A command that takes at least this long in the proxy and at its node is logged.
     * @default `100`
     */
    thresholdMs?: Duration;
    /**
     * How many of the latest slow commands are kept.
     * @default `128`
     */
    entries?: number;
  };
  /** How the proxy stops. */
  shutdown?: {
    /**
     * How long the commands that are under way may take after SIGTERM or SIGINT.
     * @default `5000`
     */
    timeoutMs?: Duration;
  };
  /** The log, which goes to stderr. */
  log?: {
    /**
     * The least severe level that is logged.
     * @default `info`
     */
    level?: 'debug' | 'info' | 'warn' | 'error' | 'silent';
    /**
     * The format of the lines. `auto` is `pretty` on a terminal, and `json` elsewhere.
     * @default `auto`
     */
    format?: 'auto' | 'json' | 'pretty';
  };
}
