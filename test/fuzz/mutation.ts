// Damages a stream of the protocol's bytes, and cuts it as a network might.

import { split } from '../resp/splits.js';
import type { Dice } from './random.js';

const TOKENS = [
  ...'\r\n\0\xff "\'\\*$+-:_%~|>=!019',
  '\r\n',
  '-1',
  '*0\r\n',
  '$-1\r\n',
  '2147483648',
  '9'.repeat(20),
];

/** A few bytes, one character each, most of which mean something in the protocol. */
export function noise(dice: Dice): string {
  const token = () => (dice.oneIn(3) ? String.fromCharCode(dice.below(256)) : dice.pick(TOKENS));
  return dice.list(6, token).join('');
}

export function mutate(dice: Dice, stream: Buffer): Buffer {
  let text = stream.toString('latin1');
  for (let edits = 1 + dice.below(3); edits > 0; edits--) {
    const [at, from] = [dice.below(text.length + 1), dice.below(text.length)];
    const added = dice.pick(['', dice.pick(TOKENS), noise(dice), text.slice(from, from + 12)]);
    const removed = dice.pick([0, 1, added.length, dice.below(12)]);
    text = text.slice(0, at) + added + text.slice(at + removed);
  }
  return Buffer.from(text, 'latin1');
}

export function cut(dice: Dice, stream: Buffer): Buffer[] {
  const size = () => 1 + dice.below(dice.pick([1, 4, 200]));
  return [...split(stream, [size(), ...dice.list(6, size)])];
}
