// Given a damaged stream in any pieces, the reply scanner and the reply assembly find the same
// frames or the same error.

import { expect, it } from 'vitest';
import { ReplyAssembly } from '../../src/resp/reply-assembly.js';
import { ProtocolError } from '../../src/resp/bytes.js';
import { INCOMPLETE, ReplyScanner } from '../../src/resp/reply-scanner.js';
import { fuzz, TIMEOUT_MS, type SeededRandom } from './random.js';
import { cut, mutate, noise } from './mutation.js';

const LINES = ['+OK', '-ERR no', ':-12', '_', '#t', ',1.5', '(123', '$-1', '*-1'];
const MAX_BYTES = 64 * 1024;

function reply(random: SeededRandom, depth = 0): string {
  const type = random.pick([...(depth < 3 ? '++$$!=**~>%|' : '+$')]);
  if (type === '+') return `${random.pick(LINES)}\r\n`;
  if ('$!='.includes(type)) {
    const text = noise(random);
    return `${type}${text.length}\r\n${text}\r\n`;
  }
  const size = random.below(3);
  const length = type === '%' ? 2 * size : type === '|' ? 2 * size + 1 : size;
  return `${type}${size}\r\n${Array.from({ length }, () => reply(random, depth + 1)).join('')}`;
}

function scan(pieces: readonly Buffer[]) {
  const [scanner, assembly] = [new ReplyScanner(), new ReplyAssembly()];
  const frames: string[] = [];
  try {
    for (const piece of pieces) {
      for (let start = 0, end; start < piece.length; start = end) {
        end = scanner.scan(piece, start, piece.length);
        if (end === INCOMPLETE) {
          assembly.add(piece.subarray(start), scanner.remaining, MAX_BYTES);
          break;
        }
        frames.push(assembly.finish(piece.subarray(start, end)).toString('latin1'));
      }
    }
    return { frames, error: null };
  } catch (cause) {
    if (!(cause instanceof ProtocolError)) throw cause;
    return { frames, error: cause.message };
  }
}

it('finds every frame of a sound stream, however it is cut', { timeout: TIMEOUT_MS }, () =>
  fuzz(2000, (random) => {
    const frames = random.list(5, () => reply(random));
    expect(scan(cut(random, Buffer.from(frames.join(''), 'latin1')))).toEqual({
      frames,
      error: null,
    });
  }),
);

it(
  'finds the same frames, or the same error, however a damaged stream is cut',
  { timeout: TIMEOUT_MS },
  () =>
    fuzz(5000, (random) => {
      const stream = mutate(
        random,
        Buffer.from(random.list(5, () => reply(random)).join(''), 'latin1'),
      );
      const whole = scan([stream]);
      const found = whole.frames.join('');
      expect(stream.toString('latin1', 0, found.length)).toBe(found);
      expect(scan(cut(random, stream))).toEqual(whole);
    }),
);
