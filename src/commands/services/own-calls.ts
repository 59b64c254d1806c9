// OwnCalls, which counts the calls of the commands that the proxy answers itself, for INFO
// commandstats. The masters' figures for these commands describe the proxy's links, and not its
// clients.

import type { CommandSpec } from '../spec/command-spec.js';

export interface CallCounts {
  calls: number;
  micros: number;
  failures: number;
}

export class OwnCalls {
  readonly byCommand = new Map<string, CallCounts>();
  /** Each command's `calls` at the last reset. They feed the metrics, and so must never go down. */
  private baseline = new Map<string, number>();

  of(name: string): CallCounts {
    let counts = this.byCommand.get(name);
    if (counts === undefined)
      this.byCommand.set(name, (counts = { calls: 0, micros: 0, failures: 0 }));
    return counts;
  }

  /** Says how often clients have sent a command since the last reset. */
  sentSinceReset({ entry, calls }: CommandSpec): number {
    return calls - (this.baseline.get(entry.name) ?? 0);
  }

  reset(commands: readonly CommandSpec[]): void {
    this.byCommand.clear();
    this.baseline = new Map(commands.map(({ entry, calls }) => [entry.name, calls]));
  }
}
