// The package's API: runs a proxy inside the caller's process.

import { pino } from 'pino';
import { findAddressClashes } from './config/address-clashes.js';
import type { Config } from './config/config.js';
import { parseSettings } from './config/parse.js';
import { ConfigError, formatProblem } from './config/problem.js';
import { createLogger, type Logger as ProxyLogger } from './log.js';
import { startProxy as startFromSettings } from './proxy.js';

export type { Config, ShardConfig, UserConfig } from './config/config.js';
export { ConfigError, type Problem } from './config/problem.js';

/** A pino logger fits, and so does `console`. */
export interface Logger {
  debug(facts: object, message: string): void;
  info(facts: object, message: string): void;
  warn(facts: object, message: string): void;
  error(facts: object, message: string): void;
}

export interface ProxyOptions {
  /** Takes the lines at `log.level` and above, in place of stderr. */
  readonly logger?: Logger;
}

/** A TCP address or a Unix socket. It can be given as it is to `net.connect` or to ioredis. */
export type Endpoint =
  | { readonly host: string; readonly port: number; readonly path?: never }
  | { readonly path: string; readonly host?: never; readonly port?: never };

export interface RunningProxy {
  /** Where clients connect, with the real port in place of 0. */
  readonly address: Endpoint;
  /** The same for `admin`, or null if that is not set. */
  readonly adminAddress: Endpoint | null;
  /** Answers the commands under way, within `shutdown.timeoutMs`, and closes every connection. */
  close(): Promise<void>;
}

/** Resolves once the proxy listens. Rejects with a `ConfigError` if the config is not valid. */
export async function startProxy(
  config: Config,
  { logger }: ProxyOptions = {},
): Promise<RunningProxy> {
  const settings = parseSettings(config);
  const log = logger ? forwardingTo(logger, settings.log.level) : createLogger(settings.log);
  const { fatal, tolerated } = findAddressClashes(settings);
  if (fatal.length > 0) throw new ConfigError(fatal);
  for (const problem of tolerated) log.warn(formatProblem(problem));
  const proxy = await startFromSettings(settings, log);
  let closing: Promise<void> | undefined;
  return {
    address: { ...proxy.address },
    adminAddress: proxy.adminAddress && { ...proxy.adminAddress },
    close: () => (closing ??= proxy.close()),
  };
}

function forwardingTo(logger: Logger, level: string): ProxyLogger {
  function write(line: string): void {
    const { level, msg, ...facts } = JSON.parse(line) as { level: keyof Logger; msg: string };
    try {
      logger[level](facts, msg);
    } catch {
      // A logger that fails must not cut short the failover that it is told about.
    }
  }
  return pino(
    { level, base: null, timestamp: false, formatters: { level: (label) => ({ level: label }) } },
    { write },
  );
}
