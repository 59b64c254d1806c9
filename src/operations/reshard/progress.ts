// Shows how many keys have moved, as a bar on a terminal and as plain lines elsewhere.

import { count, duration, size } from '../../io/format-text.js';
import type { MovedTotals } from './move-all-keys.js';

const EVERY_MS = { terminal: 200, lines: 2000 };
const BAR = 14;

export interface Screen {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

/** `total` is an estimate, since clients go on adding and removing keys. */
export function progressLine(
  { found, bytes }: MovedTotals,
  total: number,
  elapsedMs: number,
): string {
  const rate = (1000 * found) / Math.max(elapsedMs, 1);
  const left =
    found === 0 && total > 0
      ? 'unknown time'
      : duration((1000 * Math.max(total - found, 0)) / (rate || 1));
  const moved = `${count(found)} of ${count(Math.max(total, found), 'key')}`;
  return `${moved}, ${size(bytes)} sent, ${count(rate)} keys/s, ${left} left`;
}

/**
 * Starts showing progress. Call the returned function to stop, with true if every key has moved.
 */
export function showProgress(
  screen: Screen,
  totals: MovedTotals,
  total: number,
): (isDone: boolean) => void {
  const startedAt = performance.now();
  const draw = (): void => {
    const line = progressLine(totals, total, performance.now() - startedAt);
    if (!screen.isTTY) return void screen.write(`moved ${line}\n`);
    const filled = Math.floor((BAR * totals.found) / Math.max(total, totals.found, 1));
    const width = (screen.columns || 80) - 1;
    const bar = `[${'#'.repeat(filled).padEnd(BAR, '-')}] ${line}`;
    // On a narrow screen the bar is dropped first, and then the start of the line.
    const text = bar.length <= width ? bar : line.slice(-width);
    screen.write(`\r${text}\x1b[K`);
  };
  const timer = setInterval(draw, screen.isTTY ? EVERY_MS.terminal : EVERY_MS.lines);
  if (screen.isTTY) draw();
  return (isDone) => {
    if (isDone) total = totals.found;
    clearInterval(timer);
    draw();
    if (screen.isTTY) screen.write('\n');
  };
}
