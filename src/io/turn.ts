// Defers work to the end of this turn of the event loop, so that each socket is written once.

export interface TurnTask {
  endTurn(): void;
  /** `endTurn` has thrown. The other tasks go on. */
  onCrash(cause: unknown): void;
}

const tasks: (TurnTask | undefined)[] = [];
let count = 0;

/** The caller sees to it that a task is not queued twice. */
export function atEndOfTurn(task: TurnTask): void {
  if (count === 0) setImmediate(runTasks);
  tasks[count++] = task;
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
