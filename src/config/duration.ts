// Reads a duration such as `30s`, for settings and flags alike.

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export const DURATION_TEXT = /^\+?(\d+(?:_\d{3})*(?:\.\d+)?)(?: ?(ms|s|m|h))?$/;

/** A plain number is milliseconds. Returns NaN unless the text is a whole number of them. */
export function millisecondsIn(text: string): number {
  const [, digits, unit] = DURATION_TEXT.exec(text) ?? [];
  if (digits === undefined) return NaN;
  // A plain `1.000` or `1.50` more likely means a thousand, or seconds, than what it says.
  if (unit === undefined && /\.(?!0$)/.test(digits)) return NaN;
  const [whole = '', fraction = ''] = digits.replaceAll('_', '').split('.');
  // Dividing last keeps `1.1s` exact.
  const ms = (Number(whole + fraction) * UNIT_MS[unit ?? 'ms']!) / 10 ** fraction.length;
  return Number.isInteger(ms) ? ms : NaN;
}
