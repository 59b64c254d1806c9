// A clock that is read once per event, so that a command pays only for looking at a number.

/** Microseconds that wrap every 18 minutes, which keeps them small integers. */
const MASK = 2 ** 30 - 1;

export const clock = { micros: 0 };

export function setClock(): void {
  clock.micros = (performance.now() * 1000) & MASK;
}

export function microsSince(micros: number): number {
  return (clock.micros - micros) & MASK;
}
