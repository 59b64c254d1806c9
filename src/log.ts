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
