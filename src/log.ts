// Writes the process's log to stderr, as JSON lines or, on a terminal, as readable ones.

import { createRequire } from 'node:module';
import { pino, stdTimeFunctions, type Logger } from 'pino';
import type { PrettyOptions } from 'pino-pretty';
import type { Settings } from './config/settings.js';
import { hidePasswords } from './io/hide-passwords.js';
import { StderrWriter } from './io/stderr.js';

export type { Logger };

/** All of the process's loggers share this writer, so that their lines stay whole and in order. */
let stderr: StderrWriter | undefined;

export function createLogger({ level, format }: Settings['log']): Logger {
  const isPretty = format === 'pretty' || (format === 'auto' && process.stderr.isTTY);
  const render = isPretty ? loadPrettyFormatter() : (line: string): string => line;
  const writer = (stderr ??= new StderrWriter());
  const log = pino(
    {
      level,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write: (line) => writer.write(render(hidePasswords(line))) },
  );
  writer.onCaughtUp = (dropped) => {
    // At level `error` a warning would be filtered out, and the gap in the log would go unnoticed.
    const severity = log.isLevelEnabled('warn') ? 'warn' : 'error';
    log[severity]({ dropped }, 'log lines were dropped because stderr did not take them');
  };
  return log;
}

/** Returns how many lines this process has dropped because stderr did not take them. */
export function droppedLogLines(): number {
  return stderr?.droppedLines ?? 0;
}

const WARNINGS_PER_SECOND = 20;

/**
 * Returns a function that logs warnings at a limited rate, for those that clients can cause at
 * will. The next warning that is written says how many were left out.
 */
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

function loadPrettyFormatter(): (line: string) => string {
  // `require` loads pino-pretty only when it is needed, without making every caller asynchronous.
  const { prettyFactory } = createRequire(import.meta.url)('pino-pretty') as {
    prettyFactory: (options: PrettyOptions) => (line: string) => string;
  };
  return prettyFactory({
    colorize: process.stderr.isTTY === true && process.stderr.hasColors(),
    singleLine: true,
    translateTime: 'SYS:HH:MM:ss.l',
    ignore: 'pid,hostname',
  });
}
