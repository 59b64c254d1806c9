// AcknowledgedWrites, which counts acknowledged writes by replication offset, so that the proxy can
// tell how many of them a failover lost.

/**
 * At this many batches, the older ones are merged in pairs. The count of lost writes may then be
 * too high, but never too low.
 */
const MAX_BATCHES = 16384;

export class AcknowledgedWrites {
  private offsets: number[] = [];
  private counts: number[] = [];

  /** Records `count` writes that ran at or before `offset`. */
  add(offset: number, count: number): void {
    if (count === 0) return;
    if (this.offsets.length === MAX_BATCHES) this.mergeOlderHalf();
    this.offsets.push(offset);
    this.counts.push(count);
  }

  countAfter(offset: number): number {
    return this.counts.reduce(
      (sum, count, n) => (this.offsets[n]! > offset ? sum + count : sum),
      0,
    );
  }

  forgetUpTo(offset: number): void {
    const first = this.offsets.findIndex((kept) => kept > offset);
    const length = first === -1 ? this.offsets.length : first;
    this.offsets.splice(0, length);
    this.counts.splice(0, length);
  }

  /** Gives `offset` as an upper bound to the batches whose own offset never arrived. */
  capAt(offset: number): void {
    this.offsets = this.offsets.map((kept) => (kept === Infinity ? offset : kept));
  }

  private mergeOlderHalf(): void {
    const { offsets, counts } = this;
    const half = MAX_BATCHES / 2;
    for (let n = 0; n < half; n += 2) {
      offsets[n / 2] = Math.max(offsets[n]!, offsets[n + 1]!);
      counts[n / 2] = counts[n]! + counts[n + 1]!;
    }
    offsets.splice(half / 2, half / 2);
    counts.splice(half / 2, half / 2);
  }
}
