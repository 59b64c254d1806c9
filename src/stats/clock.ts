// Caches the time once per I/O event, so that timing a command costs only reading a number.

/** The microseconds wrap around every 18 minutes, so that V8 can keep them as small integers. */
const MASK = 2 ** 30 - 1;

export const clock = { micros: 0 };

/** Refreshes the cached time. Call it at the start of each event that may time a command. */
export function setClock(): void {
  clock.micros = (performance.now() * 1000) & MASK;
}

export function microsBetween(from: number, to: number): number {
  return (to - from) & MASK;
}

export function microsSince(micros: number): number {
  return (clock.micros - micros) & MASK;
}
