// The request scanner finds the same arguments however a client's bytes are cut, in linear work.

import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { READ_SIZE } from '../../src/io/buffers.js';
import { largeBuffers } from '../../src/io/large-frames.js';
import type { Args } from '../../src/resp/args.js';
import { ProtocolError } from '../../src/resp/bytes.js';
import { command } from '../../src/resp/encode.js';
import { RequestScanner } from '../../src/resp/request-scanner.js';
import { pieceSizes, SEEDED, split, trickyBytes } from './splits.js';

const wordsOf = (args: Args) => Array.from({ length: args.count }, (_, n) => args.slice(n));
const inHex = (words: readonly Buffer[]) => words.map((word) => word.toString('hex'));

/** Reads the spans only at the end, since the proxy keeps them to resend. */
function scan(pieces: Iterable<Buffer>) {
  const scanner = new RequestScanner();
  const { args } = scanner;
  const found: { words: Buffer[]; frame: Buffer }[] = [];
  let error: string | null = null;
  try {
    for (const piece of pieces) {
      scanner.feed(piece);
      while (scanner.next()) {
        found.push({ words: wordsOf(args), frame: args.bytes.subarray(args.start, args.end) });
      }
    }
  } catch (cause) {
    if (!(cause instanceof ProtocolError)) throw cause;
    error = cause.message;
  }
  return {
    requests: found.map(({ words }) => inHex(words)),
    frames: inHex(found.map(({ frame }) => frame)),
    error,
    left: error === null ? scanner.buffered : 0,
  };
}

const arrayRequest = fc
  .array(trickyBytes, { minLength: 1, maxLength: 12 })
  .map((words) => ({ words, bytes: command(words) }));

const inlineWord = fc.oneof(
  fc.stringMatching(/^[a-z0-9:{}$-]{1,12}$/).map((text) => ({ text, word: Buffer.from(text) })),
  trickyBytes.map((word) => ({ text: `"${word.toString('hex').replace(/../g, '\\x$&')}"`, word })),
);

const inlineRequest = fc
  .tuple(
    fc.array(inlineWord, { minLength: 1, maxLength: 5 }),
    fc.constantFrom(' ', '  ', '\t'),
    fc.constantFrom('\n', '\r\n', ' \r\n'),
  )
  .map(([parts, blank, ending]) => ({
    words: parts.map(({ word }) => word),
    bytes: Buffer.from(parts.map(({ text }) => text).join(blank) + ending),
  }));

const emptyRequest = fc
  .constantFrom('\n', '\r\n', '  \r\n', '*0\r\n', '*-1\r\n', '*-25\r\n')
  .map((text) => ({ words: [] as Buffer[], bytes: Buffer.from(text) }));

const requests = fc.array(fc.oneof(arrayRequest, inlineRequest, emptyRequest), { minLength: 1 });

describe('a stream of requests', () => {
  it('gives the same arguments, each in a plain array frame, however it is cut', () => {
    fc.assert(
      fc.property(requests, pieceSizes, (sent, sizes) => {
        const expected = sent.map(({ words }) => words).filter((words) => words.length > 0);
        expect(scan(split(Buffer.concat(sent.map(({ bytes }) => bytes)), sizes))).toEqual({
          requests: expected.map(inHex),
          frames: inHex(expected.map(command)),
          error: null,
          left: 0,
        });
      }),
      SEEDED,
    );
  });

  it('fails in the same place however it is cut, and passes no malformed frame before', () => {
    const damage = fc.tuple(fc.nat(), fc.constantFrom(...Buffer.from('\r\n*$-09x"')));
    fc.assert(
      fc.property(requests, damage, pieceSizes, (sent, [at, byte], sizes) => {
        const stream = Buffer.concat(sent.map(({ bytes }) => bytes));
        stream[at % Math.min(stream.length, 40)] = byte;
        const whole = scan([stream]);
        expect(scan(split(stream, sizes))).toEqual(whole);
        const decoded = whole.requests.map((words) => words.map((it) => Buffer.from(it, 'hex')));
        expect(whole.frames).toEqual(inHex(decoded.map(command)));
      }),
      SEEDED,
    );
  });

  it('keeps a request of thousands of arguments apart from its neighbours', () => {
    const many = Array.from({ length: 5000 }, (_, n) => Buffer.from(`key:${n}`));
    const sent = [many, [Buffer.from('PING')], many];
    const stream = Buffer.concat(sent.map(command));
    expect(scan(split(stream, [1, 977])).requests).toEqual(sent.map(inHex));
  });

  it.each(['*1\r\n$4\r\nPINGxx', '*1\r\n$4\rxPING\r\n', '*1\rx$4\r\nPING\r\n'])(
    'refuses the broken line ending in %j, which only some servers overlook',
    (text) => {
      expect(scan([Buffer.from(text)])).toMatchObject({ requests: [], error: expect.any(String) });
    },
  );
});

describe('the work of scanning', () => {
  afterEach(() => void vi.restoreAllMocks());

  /**
   * Counts the bytes that are allocated while the pieces are scanned, which includes any copy of
   * them.
   */
  function allocatedFor(pieces: readonly Buffer[]) {
    const allocators = (['alloc', 'allocUnsafe', 'allocUnsafeSlow', 'concat'] as const).map(
      (name) => vi.spyOn(Buffer, name),
    );
    const copy = vi.spyOn(Buffer.prototype, 'copy');
    const scanner = new RequestScanner();
    let found = 0;
    for (const piece of pieces) for (scanner.feed(piece); scanner.next();) found++;
    const buffers = allocators.flatMap(({ mock }) => mock.results.map(({ value }) => value));
    return {
      found,
      allocated: buffers.reduce((sum, { length }) => sum + length, 0),
      copied: copy.mock.results.reduce((sum, { value }) => sum + value, 0),
    };
  }

  it.each([
    ['one large value', () => ['SET', 'key', Buffer.alloc(8 << 20, 'v')]],
    ['very many arguments', () => ['DEL', ...Array.from({ length: 50_000 }, (_, n) => `k${n}`)]],
  ])('is linear for %s in many pieces', (_, words) => {
    const stream = command(words());
    const { found, allocated, copied } = allocatedFor([...split(stream, [1460])]);
    expect(found).toBe(1);
    expect(copied).toBeGreaterThanOrEqual(stream.length - 1460);
    expect(copied).toBeLessThan(4 * stream.length);
    expect(allocated).toBeLessThan(5 * stream.length);
  });

  it('allocates nothing for a length that is only declared', () => {
    const pieces = ['*2000000000\r\n', '$536870912\r\n', 'a', 'b'].map((it) => Buffer.from(it));
    expect(allocatedFor(pieces).allocated).toBeLessThan(1024);
  });

  it('copies nothing when requests arrive whole', () => {
    const piece = Buffer.concat([command(['GET', 'a']), command(['SET', 'b', 'c'])]);
    expect(allocatedFor([piece, piece])).toEqual({ found: 4, allocated: 0, copied: 0 });
  });
});

describe('the room for long arguments', () => {
  /**
   * Feeds the frame a read at a time; returns the arguments' lengths, and all that was allocated.
   */
  function arrive(frame: Buffer) {
    const [scanner, before] = [new RequestScanner(), largeBuffers.bytes];
    let lengths: number[] = [];
    for (let at = 0; at < frame.length; at += READ_SIZE) {
      scanner.feed(frame.subarray(at, at + READ_SIZE));
      if (scanner.next()) lengths = scanner.args.rest(0).map((it) => it.length);
    }
    return { lengths, allocated: largeBuffers.bytes - before };
  }

  it.each([
    ['one value', [3, 10_000_000], 1.2],
    ['many values', Array<number>(100).fill(100_000), 6],
  ])('comes to a small multiple of %s', (_, lengths, times) => {
    const outcome = arrive(command(lengths.map((it) => Buffer.alloc(it))));
    expect(outcome.lengths).toEqual(lengths);
    expect(outcome.allocated).toBeLessThan(times * 10_000_000);
  });

  it('follows what has come, not what is declared', () => {
    const start = Buffer.concat([Buffer.from('*1\r\n$400000000\r\n'), Buffer.alloc(100_000)]);
    expect(arrive(start).allocated).toBeLessThanOrEqual(8 * start.length);
  });
});
