// The request scanner, fed damaged streams in any pieces, passes on only well-formed requests.

import { expect, it } from 'vitest';
import { ProtocolError } from '../../src/resp/bytes.js';
import { command } from '../../src/resp/encode.js';
import {
  DEFAULT_LIMITS,
  RequestScanner,
  type RequestLimits,
} from '../../src/resp/request-scanner.js';
import { fuzz, TIMEOUT_MS, type SeededRandom } from './random.js';
import { cut, mutate, noise } from './mutation.js';

const TIGHT = { requestBytes: 100, argumentBytes: 30, arguments: 4, inlineBytes: 24 };
const INLINE_WORDS = ['GET', 'key', '"a b"', "'it\\'s'", '"\\x41\\n"', '""'];

function request(random: SeededRandom): Buffer {
  if (!random.oneIn(4)) return command(random.list(5, () => Buffer.from(noise(random), 'latin1')));
  return Buffer.from(
    random.list(5, () => random.pick(INLINE_WORDS)).join(' ') + random.pick(['\r\n', '\n']),
  );
}

/** Reads the frames only at the end, since the proxy keeps them to resend. */
function scan(pieces: readonly Buffer[], limits: RequestLimits) {
  const scanner = new RequestScanner();
  scanner.limits = limits;
  const found: { frame: Buffer; words: Buffer[] }[] = [];
  let error: string | null = null;
  try {
    for (const piece of pieces) {
      scanner.feed(piece);
      while (scanner.next()) found.push({ frame: scanner.args.frame, words: scanner.args.rest(0) });
    }
  } catch (cause) {
    if (!(cause instanceof ProtocolError)) throw cause;
    error = cause.message;
  }
  const isWithinLimits = found.every(
    ({ frame, words }) =>
      frame.length - '\r\n'.length <= limits.requestBytes &&
      words.length <= limits.arguments &&
      words.every(({ length }) => length <= limits.argumentBytes),
  );
  return {
    frames: found.map(({ frame }) => frame.toString('latin1')),
    reencoded: found.map(({ words }) => command(words).toString('latin1')),
    isWithinLimits,
    error,
  };
}

it(
  'finds the same canonical requests, or the same error, however a damaged stream is cut',
  { timeout: TIMEOUT_MS },
  () =>
    fuzz(5000, (random) => {
      const stream = mutate(random, Buffer.concat(random.list(6, () => request(random))));
      const limits = random.pick([DEFAULT_LIMITS, TIGHT]);
      const whole = scan([stream], limits);
      expect(whole).toMatchObject({ frames: whole.reencoded, isWithinLimits: true });
      expect(scan(cut(random, stream), limits)).toEqual(whole);
    }),
);
