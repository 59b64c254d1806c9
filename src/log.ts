// The process's log on stderr: JSON lines, or readable ones on a terminal.

import { createRequire } from 'node:module';
import { destination, pino, stdTimeFunctions, type DestinationStream, type Logger } from 'pino';
import type { PrettyOptions } from 'pino-pretty';
import type { Settings } from './config/settings.js';

export type { Logger };

const STDERR = 2;

export function createLogger({ level, format }: Settings['log']): Logger {
  const isPretty = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  return pino(
    {
      level,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    // Lines are rare, and the last ones before an exit matter most, so none waits in a buffer.
    isPretty ? prettyStream() : destination({ dest: STDERR, sync: true }),
  );
}

const WARNINGS_PER_SECOND = 20;

/** For warnings that clients can cause at will. The next one written says how many were left out. */
export function throttled(log: Logger): (facts: object, message: string) => void {
  let second = -1;
  let written = 0;
  let omitted = 0;
  return (facts, message) => {
    const now = Math.floor(performance.now() / 1000);
    if (now !== second) [second, written] = [now, 0];
    if (written++ >= WARNINGS_PER_SECOND) return void omitted++;
    log.warn(omitted > 0 ? { ...facts, omitted } : facts, message);
    omitted = 0;
  };
}

function prettyStream(): DestinationStream {
  // `require` loads it on demand without making every caller asynchronous.
  const pretty = createRequire(import.meta.url)('pino-pretty') as (
    options: PrettyOptions,
  ) => DestinationStream;
  return pretty({
    destination: STDERR,
    sync: true,
    colorize: process.stderr.isTTY === true && process.stderr.hasColors(),
    singleLine: true,
    translateTime: 'SYS:HH:MM:ss.l',
    ignore: 'pid,hostname',
  });
}
