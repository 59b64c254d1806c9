// Tests how a cluster's redirects are read, and how its repeated pub/sub messages are dropped.

import { describe, expect, it } from 'vitest';
import { commandTableOf } from '../../../src/commands/pipeline/route-choice.js';
import { overtakenIn } from '../../../src/commands/reroute/overtaken-commands.js';
import { MessageDeduplicator } from '../../../src/commands/services/pubsub/message-deduplicator.js';
import { BUNDLED_ENTRIES } from '../../../src/commands/spec/bundled-commands.js';
import { command } from '../../../src/resp/encode.js';
import { redirectIn, redirectOf } from '../../../src/shard/link/redirect.js';
import type { Request } from '../../../src/shard/request.js';

const line = (text: string): Buffer => Buffer.from(`${text}\r\n`);

describe('redirectIn', () => {
  it.each([
    ['-MOVED 0 10.0.0.1:7000', 'MOVED', 0, '10.0.0.1'],
    ['-ASK 16383 redis-1.internal:7000', 'ASK', 16_383, 'redis-1.internal'],
    ['-MOVED 5 ::1:7000', 'MOVED', 5, '::1'],
    ['-MOVED 5 :7000', 'MOVED', 5, ''],
  ])('reads %s', (text, kind, slot, host) => {
    expect(redirectIn(line(text))).toEqual({ kind, slot, address: { host, port: 7000 } });
  });

  it.each(['TRYAGAIN', 'CLUSTERDOWN'])('reads %s', (kind) => {
    expect(redirectIn(line(`-${kind} for a reason`))).toEqual({ kind });
  });

  it.each([
    '+MOVED 1 a:1',
    '-MOVED 16384 a:1',
    '-MOVED -1 a:1',
    '-MOVED 1 a',
    '-MOVED 1 a:1 script: 0f',
    '-ERR MOVED 1 a:1',
    '-TRYAGAINST x',
    '-CROSSSLOT Keys',
  ])('does not take %s for a redirect', (text) => {
    expect(redirectIn(line(text))).toBeNull();
  });
});

describe('redirectOf', () => {
  const [moved, none] = [line('-MOVED 1 a:1'), Buffer.alloc(0)];

  it('copies the redirect out of the buffer that the link reuses', () => {
    const read = Buffer.from(moved);
    const kept = redirectOf(read, none);
    read.fill(0);
    expect(kept).toEqual(moved);
  });

  it('finds the one that aborted a transaction', () => {
    expect(redirectOf(line('-EXECABORT discarded'), moved)).toEqual(moved);
    expect(redirectOf(line('-EXECABORT discarded'), line('-ERR syntax'))).toBeNull();
  });

  it('finds none for a command that ran', () => {
    expect(redirectOf(line('+OK'), moved)).toBeNull();
  });
});

describe('overtakenIn', () => {
  const table = commandTableOf(BUNDLED_ENTRIES, { allow: [], deny: [] });

  /**
   * A leading `!` stands for a request that the node refused, and `;` separates the commands of one
   * request.
   */
  function overtaken(texts: readonly string[]): number[] {
    const outcomes = texts.map((text) => {
      const frames = text.replace('!', '').split('; ');
      const bytes = Buffer.concat(frames.map((it) => command(it.split(' '))));
      return {
        request: { bytes, start: 0, end: bytes.length } as Request,
        hasRun: text[0] !== '!',
      };
    });
    const found = overtakenIn(outcomes, table);
    return outcomes.flatMap(({ request }, n) => (found.includes(request) ? [n] : []));
  }

  it.each<[string, string[], number[]]>([
    ['nothing when all ran', ['INCR a', 'INCR a'], []],
    ['nothing when none ran', ['!INCR a', '!INCR a'], []],
    ['nothing for an earlier command', ['INCR a', '!INCR a'], []],
    ['nothing for another key', ['!SET a b', 'SET b a'], []],
    ['nothing between reads', ['!GET a', 'GET a'], []],
    ['a write behind a read', ['!INCR a', 'GET a'], [0]],
    ['a read behind a write', ['!GET a', 'GET a', 'INCR a', 'GET a'], [0]],
    ['only those before the one that ran', ['!INCR a', '!INCR a', 'INCR a', '!INCR a'], [0, 1]],
    ['one key among several', ['!MSET a 1 b 2', 'GET b'], [0]],
    ['a key in a transaction', ['!MULTI; GET a; INCR b; EXEC', 'GET b'], [0]],
    ['a key of a script', ['!GET a', 'EVAL x 1 a'], [0]],
  ])('finds %s', (_, texts, due) => {
    expect(overtaken(texts)).toEqual(due);
  });
});

describe('MessageDeduplicator', () => {
  const links = { a: {}, b: {}, c: {} };
  type Name = keyof typeof links;

  /**
   * Delivers copies on the links in this order, and returns the links whose copies were let
   * through.
   */
  function passed(
    order: string,
    frame = line('x'),
    deduplicator = new MessageDeduplicator(),
    now = 0,
  ): string {
    return order.replace(/./g, (it) =>
      deduplicator.isFirst(frame, links[it as Name], 3, now) ? it : '',
    );
  }

  it.each([
    ['the first copy', 'bac', 'b'],
    ['an equal message after all copies', 'abccba', 'ac'],
    ['equal messages while some links lag', 'aaabbcbcc', 'aaa'],
    ['each message from whichever link is ahead', 'abbccca', 'abc'],
    ['every message when a link is lost', 'abbaab', 'aba'],
  ])('passes %s', (_, order, due) => {
    expect(passed(order)).toBe(due);
  });

  it.each([
    ['a copy that reaches its node late', 'bc', 'a', ''],
    ['the same, behind the last of the others', 'b', 'ca', ''],
    ['several such copies', 'bbcc', 'aa', ''],
    ['a late copy, and then an equal message', 'bc', 'aabc', 'a'],
    ['an equal message, and a late copy behind it', 'bc', 'baac', 'b'],
    ['an equal message, when the copy was missed', 'bc', 'abc', 'b'],
    ['an equal message, when nothing was missed', 'ab', 'acbc', 'a'],
  ])('repeats nothing when a link reconnects and delivers %s', (_, before, after, due) => {
    const deduplicator = new MessageDeduplicator();
    passed(before, line('x'), deduplicator);
    deduplicator.onReconnect(links.a, 0);
    expect(passed(after, line('x'), deduplicator)).toBe(due);
  });

  it('tells long messages apart by their last byte', () => {
    const deduplicator = new MessageDeduplicator();
    const [one, other] = ['1', '2'].map((end) => line('x'.repeat(500) + end));
    expect([passed('ab', one, deduplicator), passed('cb', other, deduplicator)]).toEqual([
      'a',
      'c',
    ]);
  });

  it('forgets a message after a minute', () => {
    const deduplicator = new MessageDeduplicator();
    const at = (order: string, now: number): string => passed(order, line('x'), deduplicator, now);
    expect([at('a', 0), at('b', 59_000), at('c', 120_000)]).toEqual(['a', '', 'c']);
  });

  it('forgets the oldest message when it holds too many', () => {
    const deduplicator = new MessageDeduplicator();
    for (let n = 0; n <= 100_000; n++) deduplicator.isFirst(line(`${n}`), links.a, 3, 0);
    expect([
      passed('b', line('100000'), deduplicator),
      passed('b', line('0'), deduplicator),
    ]).toEqual(['', 'b']);
  });
});
