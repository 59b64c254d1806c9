// Writes and reads a double as Redis does. JavaScript's own text for a number matches no release of
// Redis.

import { grisuDigits, type Digits } from './grisu.js';

/** From 7.2 on, Redis writes a whole number of at most this size with all of its digits. */
const LARGEST_INTEGER = 2 ** 62;
const DECIMAL = /^[+-]?(\d+(?:\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/**
 * Parses a decimal number or an infinity. Returns NaN for any other text, and for a number that is
 * too large or too small for a double, which Redis refuses.
 */
export function parseDouble(text: string): number {
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  const mantissa = DECIMAL.exec(text)?.[1];
  if (mantissa === undefined) return NaN;
  const value = Number(text);
  return !Number.isFinite(value) || (value === 0 && /[1-9]/.test(mantissa)) ? NaN : value;
}

/** Rounds to 17 digits. C rounds an exact half to the even digit, where JavaScript rounds it up. */
function seventeenDigits(value: number): Digits {
  const isHalfAboveEven = (decimals: number): boolean =>
    /^\d\.\d{15}[02468]50*e/.test(value.toExponential(decimals));
  const text =
    isHalfAboveEven(17) && isHalfAboveEven(100)
      ? value.toExponential(17).replace('5e', 'e')
      : value.toExponential(16);
  const [mantissa, exponent] = text.split('e') as [string, string];
  return { digits: mantissa.replace('.', '').replace(/0+$/, ''), exponent: Number(exponent) };
}

function positional({ digits, exponent }: Digits): string {
  if (exponent < 0) return `0.${'0'.repeat(-exponent - 1)}${digits}`;
  const fraction = digits.slice(exponent + 1);
  return digits.slice(0, exponent + 1).padEnd(exponent + 1, '0') + (fraction && `.${fraction}`);
}

function scientific({ digits, exponent }: Digits, exponentWidth: number): string {
  const power = String(Math.abs(exponent)).padStart(exponentWidth, '0');
  return `${positional({ digits, exponent: 0 })}e${exponent < 0 ? '-' : '+'}${power}`;
}

/** Redis up to 7.0 uses C's `%.17g`. */
function longText(value: number): string {
  const number = seventeenDigits(value);
  return number.exponent < -4 || number.exponent > 16 ? scientific(number, 2) : positional(number);
}

function shortText(value: number): string {
  if (Number.isInteger(value) && value <= LARGEST_INTEGER) return BigInt(value).toString();
  const number = grisuDigits(value);
  const decimals = number.digits.length - 1 - number.exponent;
  const isPositional =
    decimals <= 0 ? decimals > -8 : decimals < 7 || Math.abs(number.exponent) < 4;
  return isPositional ? positional(number) : scientific(number, 1);
}

/** Returns the function that writes a double, other than NaN, as this version of Redis does. */
export function doubleFormatOf(version: string): (value: number) => string {
  const isShort = version.localeCompare('7.2', 'en', { numeric: true }) >= 0;
  const textOf = isShort ? shortText : longText;
  return (value) => {
    const sign = value < 0 || Object.is(value, -0) ? '-' : '';
    const size = Math.abs(value);
    if (size === Infinity) return `${sign}inf`;
    return sign + (Number.isSafeInteger(size) ? String(size) : textOf(size));
  };
}
