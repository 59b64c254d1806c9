// The reply scanner finds the same frames however a node's bytes are cut; the decoder reads them.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ProtocolError } from '../../src/resp/bytes.js';
import { decodeReply, ErrorReply, type Reply } from '../../src/resp/decode.js';
import { bulk } from '../../src/resp/encode.js';
import { INCOMPLETE, ReplyScanner } from '../../src/resp/reply-scanner.js';
import { pieceSizes, SEEDED, split, trickyBytes } from './splits.js';

/** This is a frame, with one character for each byte, and its decoded value. */
interface Sample {
  readonly frame: string;
  readonly value: Reply;
}

const blob = (type: string, bytes: Buffer) =>
  `${type}${bytes.length}\r\n${bytes.toString('latin1')}\r\n`;
const joined = (samples: readonly Sample[]) => samples.map(({ frame }) => frame).join('');
const valuesOf = (samples: readonly Sample[]) => samples.map(({ value }) => value);

const scalar = fc.oneof(
  fc.string().map((text) => ({ frame: `+${text}\r\n`, value: text })),
  fc.string().map((text) => ({ frame: `-${text}\r\n`, value: new ErrorReply(text) })),
  fc.integer().map((value) => ({ frame: `:${value}\r\n`, value })),
  fc.double().map((number) => ({ frame: `,${number}\r\n`, value: `${number}` })),
  fc.bigInt().map((number) => ({ frame: `(${number}\r\n`, value: `${number}` })),
  fc.boolean().map((is) => ({ frame: `#${is ? 't' : 'f'}\r\n`, value: Number(is) })),
  fc.constantFrom('_\r\n', '$-1\r\n', '*-1\r\n').map((frame) => ({ frame, value: null })),
  trickyBytes.map((bytes) => ({ frame: blob('$', bytes), value: String(bytes) })),
  trickyBytes.map((bytes) => ({ frame: blob('!', bytes), value: new ErrorReply(String(bytes)) })),
  trickyBytes.map((bytes) => ({
    frame: blob('=', Buffer.concat([Buffer.from('txt:'), bytes])),
    value: String(bytes),
  })),
);

const { reply } = fc.letrec<{ reply: Sample }>((tie) => {
  const inner = tie('reply');
  const pairs = fc.array(fc.tuple(inner, inner), { maxLength: 2 });
  return {
    reply: fc.oneof(
      { maxDepth: 4 },
      { arbitrary: scalar, weight: 3 },
      fc
        .tuple(fc.constantFrom('*', '~', '>'), fc.array(inner, { maxLength: 11 }))
        .map(([type, items]) => ({
          frame: `${type}${items.length}\r\n${joined(items)}`,
          value: valuesOf(items),
        })),
      pairs.map((items) => ({
        frame: `%${items.length}\r\n${joined(items.flat())}`,
        value: valuesOf(items.flat()),
      })),
      fc.tuple(pairs, inner).map(([attributes, { frame, value }]) => ({
        frame: `|${attributes.length}\r\n${joined(attributes.flat())}${frame}`,
        value,
      })),
    ),
  };
});

function framesIn(pieces: Iterable<Buffer>): string[] {
  const scanner = new ReplyScanner();
  const frames: string[] = [];
  let partial = '';
  for (const piece of pieces) {
    // Links read into one buffer, so the bytes past the end are those of an earlier read.
    const buffer = Buffer.concat([piece, Buffer.from('\r\n+stale\r\n')]);
    for (let at = 0; at < piece.length;) {
      const end = scanner.scan(buffer, at, piece.length);
      partial += piece.toString('latin1', at, end === INCOMPLETE ? piece.length : end);
      if (end === INCOMPLETE) break;
      frames.push(partial);
      partial = '';
      at = end;
    }
  }
  return frames;
}

describe('a stream of replies', () => {
  it('gives the same frames however it is cut', () => {
    fc.assert(
      fc.property(fc.array(reply, { maxLength: 5 }), pieceSizes, (sent, sizes) => {
        const pieces = split(Buffer.from(joined(sent), 'latin1'), sizes);
        expect(framesIn(pieces)).toEqual(sent.map(({ frame }) => frame));
      }),
      SEEDED,
    );
  });

  it('decodes to the shapes of RESP2, without attributes', () => {
    fc.assert(
      fc.property(reply, ({ frame, value }) => {
        expect(decodeReply(Buffer.from(frame, 'latin1'))).toStrictEqual(value);
      }),
      SEEDED,
    );
  });

  it('may nest deeper than the call stack', () => {
    const frame = `${'*1\r\n'.repeat(100_000)}:1\r\n`;
    expect(framesIn([Buffer.from(frame)])).toEqual([frame]);
  });

  it('is not read inside a large value', () => {
    const scanner = new ReplyScanner();
    let reads = 0;
    const ends = [...split(bulk(Buffer.alloc(4 << 20)), [1460])].map((piece) => {
      const counting = new Proxy(piece, { get: (bytes, at) => (reads++, Reflect.get(bytes, at)) });
      return scanner.scan(counting, 0, piece.length);
    });
    expect(ends.findIndex((end) => end !== INCOMPLETE)).toBe(ends.length - 1);
    expect(reads).toBeLessThan(100);
  });

  it.each(['HTTP/1.1 400 Bad Request\r\n', '$x\r\n', '*1\r\n?\r\n', '$2\r\nabcd\r\n'])(
    'is refused when it reads %j',
    (text) => expect(() => framesIn([Buffer.from(text)])).toThrow(ProtocolError),
  );
});
