// Defines the soak's visits. A visit is what a client does between connecting and leaving, and it
// throws on a wrong reply.

import { randomInt } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Reply } from '../../../src/resp/decode.js';
import { command } from '../../../src/resp/encode.js';
import { ErrorReply, type Connection } from '../../support/connection.js';

/** `name` is new on every visit, so that anything the proxy keeps by name shows as growth. */
export type Visit = (connect: () => Promise<Connection>, name: string) => Promise<void>;

/** A visit throws this for an error reply that is allowed during a failover. */
export class FailoverError extends Error {}

const TTL_SECONDS = 60;
const LARGE_VALUE = Buffer.alloc(100_000, 'v');

/** A killed master may take writes with it, so `allowed` lists what a client could then see. */
function check(reply: Reply | undefined, ...allowed: Reply[]): void {
  if (allowed.some((it) => isDeepStrictEqual(it, reply))) return;
  const text = JSON.stringify(reply).slice(0, 200);
  if (reply instanceof ErrorReply && /MASTERDOWN|INDOUBT/.test(text)) throw new FailoverError(text);
  throw new Error(`expected ${JSON.stringify(allowed[0])}, got ${text}`);
}

export const VISITS: Readonly<Record<string, Visit>> = {
  async plain(connect, name) {
    const client = await connect();
    for (let n = 0; n < 5; n++) {
      check(await client.call('SET', `${name}:${n}`, name, 'EX', TTL_SECONDS), 'OK');
      check(await client.call('GET', `${name}:${n}`), name, null);
    }
    check(await client.call('QUIT'), 'OK');
  },
  async pipeline(connect, name) {
    const client = await connect();
    const keys = Array.from({ length: 100 }, (_, n) => `${name}:${n}`);
    const writes = keys.map((key) => ['SET', key, key, 'EX', TTL_SECONDS]);
    const replies = await client.pipeline([...writes, ['MGET', ...keys], ['DEL', ...keys]]);
    for (const reply of replies.slice(0, keys.length)) check(reply, 'OK');
    const values = replies[keys.length]!;
    if (!Array.isArray(values)) return check(values, keys);
    keys.forEach((key, n) => check(values[n], key, null));
  },
  async transaction(connect, name) {
    const client = await connect();
    check(await client.call('WATCH', name), 'OK');
    const replies = await client.pipeline([['MULTI'], ['INCR', name], ['DEL', name], ['EXEC']]);
    check(replies[3], [1, 1], null);
  },
  async blocking(connect, name) {
    const [consumer, producer] = [await connect(), await connect()];
    const [popped] = await Promise.all([
      consumer.call('BLPOP', name, 2),
      producer.call('RPUSH', name, 'job'),
    ]);
    check(popped, [name, 'job'], null);
  },
  async subscriber(connect, name) {
    const [subscriber, publisher] = [await connect(), await connect()];
    check(await subscriber.call('SUBSCRIBE', name), ['subscribe', name, 1]);
    check(await subscriber.call('PSUBSCRIBE', `${name}:*`), ['psubscribe', `${name}:*`, 2]);
    await publisher.call('PUBLISH', name, 'news');
    check(await subscriber.call('PING'), ['message', name, 'news'], ['pong', '']);
  },
  async tracking(connect, name) {
    const [reader, writer] = [await connect(), await connect()];
    await reader.call('HELLO', 3);
    check(await reader.call('CLIENT', 'TRACKING', 'ON'), 'OK');
    check(await reader.call('GET', name), null, ['invalidate', null]);
    check(await writer.call('SET', name, name, 'EX', TTL_SECONDS), 'OK');
    check(await reader.call('PING'), ['invalidate', [name]], ['invalidate', null], 'PONG');
  },
  async vanishing(connect, name) {
    const client = await connect();
    const key = `large:${randomInt(8)}`;
    const lastCommands = [
      [['SET', key, LARGE_VALUE], ...Array<string[]>(10).fill(['GET', key])],
      [['BLPOP', name, 0]],
      [['WATCH', name], ['MULTI'], ['GET', name]],
      [['SUBSCRIBE', name]],
      [
        ['HELLO', 3],
        ['CLIENT', 'TRACKING', 'ON'],
        ['GET', name],
      ],
    ];
    const commands = [['PING'], ...lastCommands[randomInt(lastCommands.length)]!];
    client.socket.write(Buffer.concat([...commands.map(command), Buffer.from('*2\r\n$3\r\nGE')]));
    check(await client.next(), 'PONG');
    client.socket.resetAndDestroy();
  },
};
