// Counts error replies by their code. A script can make up any, so only known ones are told apart.

const CODES = new Set(
  (
    'ERR MASTERDOWN INDOUBT CROSSSLOT EXECABORT WRONGTYPE NOAUTH WRONGPASS NOPERM NOPROTO NOSCRIPT OOM ' +
    'BUSY BUSYKEY BUSYGROUP NOGROUP NOTBUSY UNKILLABLE UNBLOCKED READONLY LOADING MISCONF NOREPLICAS'
  ).split(' '),
);
const LONGEST = 12;

export class ErrorTally {
  /** The proxy's own codes start at 0, so that an alert sees their first rise. */
  readonly byCode = new Map([
    ['MASTERDOWN', 0],
    ['INDOUBT', 0],
  ]);

  get total(): number {
    return [...this.byCode.values()].reduce((sum, count) => sum + count, 0);
  }

  add(bytes: Buffer, start: number, end: number): void {
    const [word] = bytes
      .toString('latin1', start + 1, Math.min(end, start + LONGEST + 2))
      .split(/\s/, 1);
    const code = CODES.has(word!) ? word! : 'other';
    this.byCode.set(code, (this.byCode.get(code) ?? 0) + 1);
  }
}
