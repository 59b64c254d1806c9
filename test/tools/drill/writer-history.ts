// What the drill's clients sent and were told, kept for the audit.

/** A write appends its token to a list, so a second run of it leaves a second token. */
export interface Write {
  readonly kind: 'write';
  readonly key: string;
  readonly token: string;
  /** The list's new length if it was acknowledged, or else an error code. */
  readonly result: number | string;
}

/** A writer's look at the last token of one of its lists. */
export interface Check {
  readonly kind: 'check';
  readonly key: string;
  readonly seen: string | null;
}

/** One writer's commands, in the order it sent them. */
export type History = readonly (Write | Check)[];

/** Stands for an error code when the connection closed before the reply came. */
export const CLOSED = 'CLOSED';
