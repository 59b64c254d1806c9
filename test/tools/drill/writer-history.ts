// Defines the record of what the drill's writers sent and were told, which the audit reads.

/** A write appends its token to a list, so a second run of it leaves a second token. */
export interface Write {
  readonly kind: 'write';
  readonly key: string;
  readonly token: string;
  /** This is the list's new length if the write was acknowledged, or else an error code. */
  readonly result: number | string;
}

/** A check is a writer's read of the last token in one of its lists. */
export interface Check {
  readonly kind: 'check';
  readonly key: string;
  readonly seen: string | null;
}

/** A history lists one writer's commands, in the order it sent them. */
export type History = readonly (Write | Check)[];

/** Stands for an error code when the connection closed before the reply came. */
export const CLOSED = 'CLOSED';
