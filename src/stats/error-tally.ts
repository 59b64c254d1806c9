// Counts error replies by their code. A script can invent any code, so unknown ones are counted
// together as `other`, which keeps the number of metric labels bounded.

const CODES = new Set(
  (
    'ERR MASTERDOWN INDOUBT CROSSSLOT EXECABORT WRONGTYPE NOAUTH WRONGPASS NOPERM NOPROTO NOSCRIPT OOM ' +
    'BUSY BUSYKEY BUSYGROUP NOGROUP NOTBUSY UNKILLABLE UNBLOCKED READONLY LOADING MISCONF NOREPLICAS'
  ).split(' '),
);
const MAX_CODE_LENGTH = 12;

export class ErrorTally {
  /** The proxy's own codes are present from the start, so that an alert sees them rise from 0. */
  readonly byCode = new Map([
    ['MASTERDOWN', 0],
    ['INDOUBT', 0],
  ]);

  get total(): number {
    return [...this.byCode.values()].reduce((sum, count) => sum + count, 0);
  }

  /** Counts the error reply in `bytes[start, end)`, which includes its leading type byte. */
  add(bytes: Buffer, start: number, end: number): void {
    const [word] = bytes
      .toString('latin1', start + 1, Math.min(end, start + MAX_CODE_LENGTH + 2))
      .split(/\s/, 1);
    const code = CODES.has(word!) ? word! : 'other';
    this.byCode.set(code, (this.byCode.get(code) ?? 0) + 1);
  }
}
