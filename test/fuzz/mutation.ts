// Damages a stream of the protocol's bytes, and cuts it as a network might.

import { split } from '../resp/splits.js';
import type { SeededRandom } from './random.js';

const TOKENS = [
  ...'\r\n\0\xff "\'\\*$+-:_%~|>=!019',
  '\r\n',
  '-1',
  '*0\r\n',
  '$-1\r\n',
  '2147483648',
  '9'.repeat(20),
];

/** Returns a few bytes as text, most of which mean something in the protocol. */
export function noise(random: SeededRandom): string {
  const token = () =>
    random.oneIn(3) ? String.fromCharCode(random.below(256)) : random.pick(TOKENS);
  return random.list(6, token).join('');
}

export function mutate(random: SeededRandom, stream: Buffer): Buffer {
  let text = stream.toString('latin1');
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const [at, from] = [random.below(text.length + 1), random.below(text.length)];
    const added = random.pick([
      '',
      random.pick(TOKENS),
      noise(random),
      text.slice(from, from + 12),
    ]);
    const removed = random.pick([0, 1, added.length, random.below(12)]);
    text = text.slice(0, at) + added + text.slice(at + removed);
  }
  return Buffer.from(text, 'latin1');
}

export function cut(random: SeededRandom, stream: Buffer): Buffer[] {
  const size = () => 1 + random.below(random.pick([1, 4, 200]));
  return [...split(stream, [size(), ...random.list(6, size)])];
}
