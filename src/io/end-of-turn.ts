// Defers work to the end of this turn of the event loop, so that each socket is written once.

import { setClock } from '../stats/clock.js';

export interface TurnTask {
  endTurn(): void;
  /** `endTurn` has thrown. The other tasks go on. */
  onCrash(cause: unknown): void;
}

/**
 * When reads come one to a turn, waiting for its end only costs time. So after this many such turns,
 * this many reads each end their own, and then the next turn is looked at again.
 */
const QUIET = { turns: 4, reads: 32 };

const tasks: (TurnTask | undefined)[] = [];
let count = 0;
let isScheduled = false;
/** The read under way will run the tasks itself. */
let flushesInline = false;
let inlineReads = 0;
let readsInTurn = 0;
let quietTurns = 0;

/** The caller sees to it that a task is not queued twice. */
export function atEndOfTurn(task: TurnTask): void {
  tasks[count++] = task;
  if (isScheduled || flushesInline) return;
  isScheduled = true;
  setImmediate(endTurn);
}

/** This and `endRead` go around the handling of a socket's bytes. */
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
