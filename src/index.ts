// This is the package's API, which runs a proxy inside the caller's process.

import { pino } from 'pino';
import { findAddressClashes } from './config/address-clashes.js';
import type { Config } from './config/config.js';
import { parseSettings } from './config/parse.js';
import { ConfigError, formatProblem } from './config/problem.js';
import { createLogger, type Logger as ProxyLogger } from './log.js';
import { startProxy as startFromSettings } from './proxy.js';

export type {
  Config,
  ListenerConfig,
  PinConfig,
  ShardConfig,
  UserConfig,
} from './config/config.js';
export { ConfigError, type Problem } from './config/problem.js';

/** Receives the proxy's log. A pino logger has this shape, and so does `console`. */
export interface Logger {
  debug(facts: object, message: string): void;
  info(facts: object, message: string): void;
  warn(facts: object, message: string): void;
  error(facts: object, message: string): void;
}

export interface ProxyOptions {
  /** This logger gets the lines at `log.level` and above, which then do not go to stderr. */
  readonly logger?: Logger;
}

/** A TCP address or a Unix socket. It can be given as it is to `net.connect` or to ioredis. */
export type Endpoint =
  | { readonly host: string; readonly port: number; readonly path?: never }
  | { readonly path: string; readonly host?: never; readonly port?: never };

export interface RunningProxy {
  /** The address that clients connect to. If port 0 was configured, this has the real port. */
  readonly address: Endpoint;
  /** The addresses of `listeners`, in the same order and with their real ports. */
  readonly listenerAddresses: readonly Endpoint[];
  /** The address of the health probes, metrics and live page, or null if `admin` is not set. */
  readonly adminAddress: Endpoint | null;
  /**
   * Answers the commands that are under way, waiting for at most `shutdown.timeoutMs`, and then
   * closes every connection.
   */
  close(): Promise<void>;
}

/** Resolves once the proxy listens. Rejects with a `ConfigError` if the config is not valid. */
export async function startProxy(
  config: Config,
  { logger }: ProxyOptions = {},
): Promise<RunningProxy> {
  const settings = parseSettings(config);
  const log = logger ? loggerForwardingTo(logger, settings.log.level) : createLogger(settings.log);
  const { fatal, tolerated } = findAddressClashes(settings);
  if (fatal.length > 0) throw new ConfigError(fatal);
  for (const problem of tolerated) log.warn(formatProblem(problem));
  const proxy = await startFromSettings(settings, log);
  let closing: Promise<void> | undefined;
  return {
    address: { ...proxy.address },
    listenerAddresses: proxy.listenerAddresses.map((it) => ({ ...it })),
    adminAddress: proxy.adminAddress && { ...proxy.adminAddress },
    close: () => (closing ??= proxy.close()),
  };
}

function loggerForwardingTo(logger: Logger, level: string): ProxyLogger {
  function write(line: string): void {
    const { level, msg, ...facts } = JSON.parse(line) as { level: keyof Logger; msg: string };
    try {
      logger[level](facts, msg);
    } catch {
      // The caller's logger may throw, and that must not interrupt the work that is being logged,
      // such as a failover.
    }
  }
  return pino(
    { level, base: null, timestamp: false, formatters: { level: (label) => ({ level: label }) } },
    { write },
  );
}
