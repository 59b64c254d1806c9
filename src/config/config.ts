// The config file's shape, as a program writes it. It is part of the package's public types, so it
// imports nothing.

/** A number of bytes, or text such as `64mb`. */
export type Size = number | string;

export interface ShardConfig {
  /** The master's name in Sentinel, and the name that placement hashes. */
  name: string;
  weight?: number;
  /** A fixed node, reached without Sentinel. */
  address?: string;
}

export interface UserConfig {
  name: string;
  password?: string;
  passwordFile?: string;
  commands?: readonly string[];
  keys?: readonly string[];
  channels?: readonly string[];
}

/** What the proxy shows to nodes or sentinels, and asks of them. */
export interface AccessConfig {
  username?: string;
  password?: string;
  passwordFile?: string;
  tls?: boolean;
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  serverName?: string;
}

/** docs/settings.md gives each setting's meaning and default. */
export interface Config {
  /** A port, `host:port` or a Unix socket's path. Port 0 picks a free one. */
  listen?: number | string;
  /** Octal digits, such as `'660'`. */
  socketMode?: string;
  /** Where to serve probes, metrics and the page, written like `listen`. */
  admin?: number | string;
  sentinels?: readonly string[];
  /** Each a name, `name=host:port` or a mapping. */
  shards?: readonly (string | ShardConfig)[];
  /** Some nodes of a Redis Cluster, in place of `sentinels` and `shards`. */
  cluster?: readonly string[];
  /** Announced address → reachable address, each `host:port`. A host alone keeps its port. */
  addressMap?: Readonly<Record<string, string>>;
  placement?: 'slots' | 'jedis' | 'ketama' | 'modulo';
  hashTags?: boolean;
  /** Serves although proxies that are already running place keys otherwise. */
  allowDisagreement?: boolean;
  reads?: { from?: 'replica' | 'master'; onMiss?: 'master' | 'nil'; maxLagMs?: number };
  writes?: { ack?: 'master' | 'replica' | 'replica-if-any' };
  failover?: {
    holdMs?: number;
    extendHold?: boolean;
    failFast?: boolean;
    inspectBacklog?: boolean;
    onMasterRestart?: 'accept' | 'promote';
  };
  transactions?: { crossShard?: 'refuse' | 'split' };
  scripts?: { keys?: 'tagged' | 'declared' };
  commands?: { allow?: readonly string[]; deny?: readonly string[] };
  limits?: {
    requestBytes?: Size;
    arguments?: number;
    inlineBytes?: Size;
    replyBytes?: Size;
    listReplyBytes?: Size;
    replyDepth?: number;
    clientOutputBytes?: Size;
    totalBufferBytes?: Size;
    heldCommands?: number;
    clients?: number;
    borrowedLinks?: number;
    authTimeoutMs?: number;
    subscriberBytes?: Size;
    scriptCacheBytes?: Size;
  };
  backend?: AccessConfig & {
    db?: number;
    connectTimeoutMs?: number;
    timeoutMs?: number;
    linksPerNode?: number;
  };
  sentinel?: AccessConfig & { timeoutMs?: number; pollMs?: number };
  auth?: {
    password?: string;
    passwordFile?: string;
    users?: readonly UserConfig[];
    allowRemoteWithoutPassword?: boolean;
  };
  tls?: { certFile?: string; keyFile?: string; clientCaFile?: string };
  page?: { password?: string; passwordFile?: string; sampleKeys?: boolean };
  shutdown?: { timeoutMs?: number };
  log?: {
    level?: 'debug' | 'info' | 'warn' | 'error' | 'silent';
    format?: 'auto' | 'json' | 'pretty';
  };
}
