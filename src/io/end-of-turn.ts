// Defers work to the end of the current turn of the event loop, so that each socket is written only
// once per turn.

import { setClock } from '../stats/clock.js';

export interface TurnTask {
  endTurn(): void;
  /** Called if `endTurn` throws. The other tasks still run. */
  onCrash(cause: unknown): void;
}

/**
 * When each turn has only one socket read, waiting for the end of the turn only adds latency. So
 * after `turns` such turns in a row, the next `reads` reads each run the tasks at once. Then one
 * ordinary turn shows whether the process is still quiet.
 */
const QUIET = { turns: 4, reads: 32 };

const tasks: (TurnTask | undefined)[] = [];
let count = 0;
let isScheduled = false;
/** True if the socket read that is being handled will run the tasks itself, in `endRead`. */
let flushesInline = false;
let inlineReads = 0;
let readsInTurn = 0;
let quietTurns = 0;

/** Queues a task for the end of this turn. The caller must not queue the same task twice. */
export function atEndOfTurn(task: TurnTask): void {
  tasks[count++] = task;
  if (isScheduled || flushesInline) return;
  isScheduled = true;
  setImmediate(endTurn);
}

/** Call this before handling the bytes of a socket read, and `endRead` afterwards. */
export function beginRead(): void {
  setClock();
  flushesInline = inlineReads > 0 && !isScheduled;
  if (!flushesInline) readsInTurn++;
}

export function endRead(): void {
  if (!flushesInline) return;
  inlineReads--;
  runTasks();
  flushesInline = false;
}

function endTurn(): void {
  quietTurns = readsInTurn > 1 ? 0 : Math.min(quietTurns + 1, QUIET.turns);
  inlineReads = quietTurns === QUIET.turns ? QUIET.reads : 0;
  readsInTurn = 0;
  runTasks();
  isScheduled = false;
}

function runTasks(): void {
  // A task may queue others, which then run in this same pass.
  for (let n = 0; n < count; n++) {
    const task = tasks[n]!;
    tasks[n] = undefined;
    try {
      task.endTurn();
    } catch (cause) {
      task.onCrash(cause);
    }
  }
  count = 0;
}
