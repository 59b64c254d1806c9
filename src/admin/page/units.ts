// Formats numbers and times for the page.

const NONE = '–';
const short = (value: number): string => String(Number(value.toPrecision(value < 1 ? 2 : 3)));

export function amount(value: number): string {
  if (value >= 1e6) return `${short(value / 1e6)}M`;
  return value >= 1e4
    ? `${short(value / 1e3)}k`
    : value >= 10
      ? whole(value)
      : short(Math.round(value * 10) / 10);
}

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function counted(value: number, noun: string): string {
  return `${whole(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function millis(ms: number | null): string {
  if (ms === null) return NONE;
  return ms >= 1000 ? `${short(ms / 1000)} s` : `${short(ms)} ms`;
}

export function bytes(value: number): string {
  return value >= 2 ** 20 ? `${short(value / 2 ** 20)} MiB` : `${short(value / 1024)} KiB`;
}

export function percent(share: number | null): string {
  return share === null ? NONE : `${Math.round(100 * share)}%`;
}

export function timeOfDay(at: number): string {
  return new Date(at).toLocaleTimeString('en-GB');
}
