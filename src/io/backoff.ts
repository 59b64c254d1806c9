// How long to pause before trying something again.

export interface Backoff {
  readonly firstMs: number;
  readonly longestMs: number;
}

/** The pause starts at `firstMs`, and doubles with each earlier pause until it reaches `longestMs`. */
export function backoffMs({ firstMs, longestMs }: Backoff, earlierPauses: number): number {
  return Math.min(firstMs * 2 ** earlierPauses, longestMs);
}
