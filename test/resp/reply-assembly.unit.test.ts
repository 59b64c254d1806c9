// A reply that arrives in pieces is put together whole, within its limit.

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ReplyAssembly } from '../../src/resp/reply-assembly.js';
import { array, bulk } from '../../src/resp/encode.js';
import { INCOMPLETE, ReplyScanner } from '../../src/resp/reply-scanner.js';
import { pieceSizes, SEEDED, split, trickyBytes } from './splits.js';

const frame = fc.oneof(trickyBytes.map(bulk), fc.array(trickyBytes.map(bulk)).map(array));

it('gives back each frame, though the buffer of every piece is overwritten', () => {
  fc.assert(
    fc.property(fc.array(frame), pieceSizes, (frames, sizes) => {
      const [scanner, assembly] = [new ReplyScanner(), new ReplyAssembly()];
      const found: Buffer[] = [];
      for (const piece of frames.flatMap((it) => [...split(it, sizes)])) {
        if (scanner.scan(piece, 0, piece.length) === INCOMPLETE)
          assembly.add(piece, scanner.remaining, Infinity);
        else found.push(assembly.finish(piece));
        piece.fill(0);
      }
      expect(found.map((it) => it.toString('hex'))).toEqual(frames.map((it) => it.toString('hex')));
      expect(assembly.length).toBe(0);
    }),
    SEEDED,
  );
});

it('refuses a reply as soon as its declared length passes the limit', () => {
  expect(() => new ReplyAssembly().add(Buffer.alloc(10), 90, 100)).not.toThrow();
  expect(() => new ReplyAssembly().add(Buffer.alloc(10), 91, 100)).toThrow(
    'limits.replyBytes (100)',
  );
});

it('refuses a reply of unknown length once its pieces pass the limit', () => {
  const assembly = new ReplyAssembly();
  assembly.add(Buffer.alloc(100), 0, 100);
  expect(() => assembly.add(Buffer.alloc(1), 0, 100)).toThrow('limits.replyBytes (100)');
});
