// Finds the decimal digits of a double by Florian Loitsch's Grisu2, which Redis uses from 7.2 on.
// JavaScript always finds the shortest digits. Grisu2 works with 64 bits and sometimes misses them,
// so the same digits need the same arithmetic.

/** A positive number. Its first digit counts units of 10 to the power of `exponent`. */
export interface Digits {
  readonly digits: string;
  readonly exponent: number;
}

/** 10 to the power of `tens`, rounded to `mantissa` times 2 to the power of `twos`. */
interface Scale {
  readonly tens: number;
  readonly mantissa: bigint;
  readonly twos: number;
}

/** Redis scales by every eighth power of ten, starting with this one. */
const LOWEST_TENS = -348;
const TENS_STEP = 8;
/** A scaled number must have between these many bits after its binary point. */
const FRACTION_BITS = { least: 32, most: 60 };

const scales: Scale[] = [];
const view = new DataView(new ArrayBuffer(8));

const bitsIn = (value: bigint): number => value.toString(2).length;

function scaleAt(index: number): Scale {
  const tens = LOWEST_TENS + TENS_STEP * index;
  const spareBits = 1300;
  const power = 10n ** BigInt(Math.abs(tens));
  const wide = tens < 0 ? (1n << BigInt(spareBits)) / power : power << BigInt(spareBits);
  const excess = bitsIn(wide) - 64;
  return { tens, mantissa: ((wide >> BigInt(excess - 1)) + 1n) >> 1n, twos: excess - spareBits };
}

/** Two scales may fit. The search starts where Redis's does, so that it finds the same one. */
function scaleFor(twos: number): Scale {
  let index = Math.trunc((Math.trunc(-(twos + 87) * Math.log10(2)) - LOWEST_TENS) / TENS_STEP);
  for (;;) {
    const scale = (scales[index] ??= scaleAt(index));
    const fractionBits = -(twos + scale.twos + 64);
    if (fractionBits > FRACTION_BITS.most) index++;
    else if (fractionBits < FRACTION_BITS.least) index--;
    else return scale;
  }
}

/**
 * Gives a double, and the midpoints between it and its two neighbours, as 64-bit multiples of 2 to
 * the power of `twos`.
 */
function intervalOf(value: number): { points: bigint[]; twos: number } {
  view.setFloat64(0, value);
  const biased = view.getUint16(0) >> 4;
  const stored = BigInt.asUintN(52, view.getBigUint64(0));
  const quarters = 4n * (biased === 0 ? stored : stored + 2n ** 52n);
  // Below a power of two, doubles are twice as dense.
  const points = [quarters - (stored === 0n ? 1n : 2n), quarters, quarters + 2n];
  const shift = 64 - bitsIn(quarters + 2n);
  return {
    points: points.map((point) => point << BigInt(shift)),
    twos: Math.max(biased, 1) - 1077 - shift,
  };
}

/** `value` must be finite and above zero. */
export function grisuDigits(value: number): Digits {
  const { points, twos } = intervalOf(value);
  const scale = scaleFor(twos);
  const scaled = points.map((point) => (point * scale.mantissa + 2n ** 63n) >> 64n);
  // The scaling may be off by one, so the interval is narrowed by that much at each end.
  let [low, exact, high] = [scaled[0]! + 1n, scaled[1]!, scaled[2]! - 1n];
  let unit = (10n ** 9n) << BigInt(-(twos + scale.twos + 64));
  let place = 9;
  // This finds the largest decimal unit that has a multiple within the interval.
  while (high % unit > high - low - (place < 0 ? 1n : 0n)) {
    if (place-- > 0) unit /= 10n;
    else [low, exact, high] = [low * 10n, exact * 10n, high * 10n];
  }
  // Of those multiples, the one nearest to the value is taken, and the higher one of two.
  let count = high / unit;
  while ((count - 1n) * unit >= low && 2n * (count * unit - exact) > unit) count--;
  const digits = count.toString();
  return { digits, exponent: digits.length - 1 + place - scale.tens };
}
