// Inline commands and malformed requests get the answers that a real Redis gives.

import { connect } from 'node:net';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { configFor, openProxy, type TestProxy } from '../support/proxy.js';
import { IS_VALKEY, isRedisSince } from '../support/server-version.js';
import { SEEDED } from './splits.js';

let fleet: Fleet;
let proxy: TestProxy;

beforeAll(async () => {
  fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 });
  proxy = await openProxy(configFor(fleet));
});

afterAll(async () => {
  await proxy?.close();
  await fleet?.stop();
});

/** Returns all that the server sends before it hangs up. */
function answerOf(address: Address, input: string): Promise<string> {
  return new Promise((resolve) => {
    let answer = '';
    const socket = connect(address).setEncoding('latin1');
    socket.on('data', (text: string) => (answer += text));
    socket.on('error', () => {}).on('close', () => resolve(answer));
    socket.write(input, 'latin1');
  });
}

async function expectSameAnswer(input: string): Promise<string> {
  const expected = await answerOf(fleet.shards[0]!.nodes[0]!.address, input);
  expect(await answerOf(proxy.address, input)).toBe(expected);
  return expected;
}

const listing = (words: string) =>
  `RPUSH list ${words}\r\nLRANGE list 0 -1\r\nDEL list\r\nQUIT\r\n`;

describe('an inline command', () => {
  it.each([
    'a  b\tc ',
    `"a b" 'c d' "" ''`,
    String.raw`"\n\r\t\b\a\\\"\q"`,
    String.raw`"\x41\xfF\x00" "\x4" "\xzz" '\x41'`,
    String.raw`'it\'s' 'a\\b' 'a\nb'`,
    String.raw`'a\\' b'`,
    `a"b c" d'e f'`,
    `"it's" '"'`,
    'a\rb',
    '"unclosed',
    "'unclosed",
    '"a\\',
    // Valkey goes on with a word after its closing quote and drops \xff; the proxy follows Redis.
    ...(IS_VALKEY ? [] : ['"a"b', "'a''b'", 'a\vb \fc "d"\ve', '\xff\xa0\x85 \xe9']),
  ])('is split as Redis splits %j', async (words) => {
    await expectSameAnswer(listing(words));
  });

  // Valkey goes on with a word after its closing quote.
  it.skipIf(IS_VALKEY)(
    'is split as Redis splits any mix of quotes, escapes and blanks',
    async () => {
      const part = fc.constantFrom(...`""''\\\\  \t\v\rxna4F\xe9`, '\\x', '" ', "' ");
      await fc.assert(
        fc.asyncProperty(fc.array(part, { maxLength: 10 }), async (parts) => {
          await expectSameAnswer(listing(parts.join('')));
        }),
        { ...SEEDED, numRuns: 300 },
      );
    },
  );

  it('may hold a quoted word of nearly 64 KB', async () => {
    await expectSameAnswer(listing(`"${'a\\n'.repeat(20_000)}"`));
  });

  it('gets no reply when it is empty', async () => {
    expect(await expectSameAnswer('\r\n\n  \r\n*0\r\n*-1\r\nPING\nQUIT\n')).toBe(
      '+PONG\r\n+OK\r\n',
    );
  });
});

describe('a malformed request', () => {
  it.each([
    ...['', 'x', '1x', '+1', '01', '-0', ' 1', '1 ', '1.0', '2147483648', '9'.repeat(30)].map(
      (count) => `*${count}\r\n`,
    ),
    ...['', 'x', '-1', '+4', '04', '00', '4 ', '536870913', '9'.repeat(30)].map(
      (length) => `*1\r\n$${length}\r\n`,
    ),
    ...['+PING', ':1', '*1', 'PING', '', '\xff', '\n'].map((line) => `*1\r\n${line}\r\n`),
    '*2\r\n$4\r\nECHO\r\nhello\r\n',
  ])('gets the same error as Redis for %j, and is hung up on', async (input) => {
    expect(await expectSameAnswer(`PING\r\n${input}`)).toMatch(/^\+PONG\r\n-ERR Protocol error/);
  });

  it.each([
    ['an inline command', ''],
    ['a count', '*'],
    ['a length', '*1\r\n$'],
  ])('gets the same error as Redis when %s goes on for over 64 KB', async (what, start) => {
    const line = '1'.repeat(64 * 1024 + (start === '' ? 1 : 0));
    // Redis 8.8 goes on waiting for the end of such a length.
    const isProxyAlone = what === 'a length' && isRedisSince('8.8');
    const answer = isProxyAlone
      ? answerOf(proxy.address, start + line)
      : expectSameAnswer(start + line);
    expect(await answer).toMatch(/^-ERR Protocol error: too big/);
  });
});
