// Counts the commands that the proxy refuses, by reason, command and key prefix. Clients choose their
// keys, so the number of rows is capped, and what does not fit is counted as `other`.

export type RefusalReason =
  'crossslot' | 'crossslot_in_multi' | 'noperm' | 'unsupported' | 'unknown_command';

export interface Refusal {
  readonly reason: RefusalReason;
  readonly command: string;
  /** This is empty if the command has no key, or if its first key has no prefix. */
  readonly prefix: string;
}

export interface RefusalCount extends Refusal {
  count: number;
  /** When the last one was refused, in Unix milliseconds. */
  lastAt: number;
}

const OTHER = 'other';
/** With this cap, one command whose keys all have different prefixes cannot fill the table. */
const MAX_PREFIXES_PER_COMMAND = 10;
const MAX_ROWS_WITH_PREFIX = 100;
/** Beyond this, there is room only for one more row for each reason. */
export const MAX_REFUSAL_ROWS = 200;

function idOf({ reason, command, prefix }: Refusal): string {
  return `${reason} ${command} ${prefix}`;
}

export class RefusalTally {
  private readonly byId = new Map<string, RefusalCount>();
  /** The number of prefixes that have a row, for each pair of a reason and a command. */
  private readonly prefixCounts = new Map<string, number>();
  private rowsWithPrefix = 0;

  get rows(): readonly Readonly<RefusalCount>[] {
    return [...this.byId.values()];
  }

  add(refusal: Refusal, count = 1, at = Date.now()): void {
    const row = this.byId.get(idOf(refusal)) ?? this.rowWithRoomFor(refusal);
    row.count += count;
    row.lastAt = Math.max(row.lastAt, at);
  }

  /** Merges the rows that differ only in their prefix. The totals stay the same. */
  forgetPrefixes(): void {
    const { rows } = this;
    this.byId.clear();
    this.prefixCounts.clear();
    this.rowsWithPrefix = 0;
    for (const row of rows) this.add({ ...row, prefix: '' }, row.count, row.lastAt);
  }

  private rowWithRoomFor(refusal: Refusal): RefusalCount {
    const { reason, command, prefix } = refusal;
    const rest = { reason, command, prefix: prefix && OTHER };
    if (this.byId.size >= MAX_REFUSAL_ROWS)
      return this.byId.get(idOf(rest)) ?? this.rowOf({ reason, command: OTHER, prefix: '' });
    const pair = `${reason} ${command}`;
    const prefixes = this.prefixCounts.get(pair) ?? 0;
    const isFull =
      prefixes >= MAX_PREFIXES_PER_COMMAND || this.rowsWithPrefix >= MAX_ROWS_WITH_PREFIX;
    if (prefix === '' || isFull) return this.rowOf(rest);
    this.prefixCounts.set(pair, prefixes + 1);
    this.rowsWithPrefix++;
    return this.rowOf(refusal);
  }

  private rowOf({ reason, command, prefix }: Refusal): RefusalCount {
    const id = idOf({ reason, command, prefix });
    if (!this.byId.has(id)) this.byId.set(id, { reason, command, prefix, count: 0, lastAt: 0 });
    return this.byId.get(id)!;
  }
}
