// Tests clients that never pause while reshards start and end.

import { describe, expect, it } from 'vitest';
import type { Reply } from '../../src/resp/decode.js';
import { CHANGES, GROW, RENAME, ReshardingProxies, throughout } from './resharding-proxies.js';
import { runLines } from '../support/command-lines.js';
import type { Connection } from '../support/connection.js';
import { range } from '../support/keys.js';

const BUILDS_A_NAME = "return redis.call('INCR', KEYS[1] .. ':built')";

/** Sends deep pipelines on keys of its own, so that every reply is known beforehand. */
function pipelineWorker(client: Connection, name: string) {
  return async (round: number) => {
    const steps = range(25).flatMap((n): [string, Reply][] => {
      const [key, value] = [`${name}:${n}`, `v${round}`];
      return [
        [`INCR ${key}:count`, round + 1],
        [`RPUSH ${key}:list ${value}`, round + 1],
        [`GET ${key}:a`, round === 0 ? null : `v${round - 1}`],
        [`MSET ${key}:a ${value} ${key}:b ${value} ${key}:c ${value}`, 'OK'],
        [`GET ${key}:b`, value],
        [`DEL ${key}:b ${key}:c ${key}:absent`, 2],
        [`MGET ${key}:a ${key}:b ${key}:c`, [value, null, null]],
        [`GET ${key}:count`, String(round + 1)],
      ];
    });
    expect(await runLines(client, ...steps.map(([line]) => line))).toEqual(
      steps.map(([, it]) => it),
    );
  };
}

function transactionWorker(client: Connection, name: string) {
  return async (round: number) => {
    const keys = range(8).map((n) => `{${name}:${n}}`);
    const replies = await client.pipeline(
      keys.flatMap((key) => [
        ...[['MULTI'], ['INCR', `${key}:a`], ['INCR', `${key}:b`], ['EXEC']],
        ...[
          ['SELECT', 2],
          ['INCRBY', `${key}:a`, 2],
          ['SELECT', 0],
        ],
        ['EVAL', BUILDS_A_NAME, 1, key],
      ]),
    );
    const n = round + 1;
    expect(replies).toEqual(
      keys.flatMap(() => ['OK', 'QUEUED', 'QUEUED', [n, n], 'OK', 2 * n, 'OK', n]),
    );
  };
}

/** Writes through one proxy, and at once reads through the other. */
function writeThenReadWorker([one, other]: readonly [Connection, Connection]) {
  const keys = range(20).map((n) => `relayed:${n}`);
  return async (round: number) => {
    await one.call('MSET', ...keys.flatMap((key) => [key, round]));
    expect(await other.call('MGET', ...keys)).toEqual(keys.map(() => String(round)));
    expect(await other.call('DEL', ...keys.slice(10))).toBe(10);
    expect(await one.call('EXISTS', ...keys)).toBe(10);
  };
}

async function thereAndBack(setup: ReshardingProxies): Promise<void> {
  await setup.finish();
  await setup.goBack();
}

describe.each([...CHANGES, ['one Redis stays under another name', RENAME] as const])(
  'when %s, and that is undone',
  (_, change) => {
    it('every reply of deep pipelines, transactions and scripts is exact', async () => {
      const setup = await ReshardingProxies.open(change);
      await throughout(
        () => thereAndBack(setup),
        [
          ...(await setup.clients()).map((client, n) => pipelineWorker(client, `plain${n}`)),
          ...(await setup.clients()).map((client, n) => transactionWorker(client, `atomic${n}`)),
          writeThenReadWorker(await setup.clients()),
        ],
      );
    });

    it('counters that both proxies raise, plainly and under WATCH, count each write once', async () => {
      const setup = await ReshardingProxies.open(change);
      const [plain, watched] = [setup.movingKey(), setup.movingKey()];
      const seen = { plain: [] as number[], watched: [] as number[] };
      await throughout(
        () => thereAndBack(setup),
        [
          ...(await setup.clients()).map((client) => async () => {
            seen.plain.push(
              ...((await runLines(client, ...range(20).map(() => `INCR ${plain}`))) as number[]),
            );
          }),
          ...(await setup.clients()).map((client) => async () => {
            const next =
              Number((await runLines(client, `WATCH ${watched}`, `GET ${watched}`))[1]) + 1;
            const [, , outcome] = await runLines(client, 'MULTI', `SET ${watched} ${next}`, 'EXEC');
            expect([null, ['OK']]).toContainEqual(outcome);
            if (outcome !== null) seen.watched.push(next);
          }),
        ],
      );
      for (const counts of Object.values(seen)) {
        expect(counts.sort((a, b) => a - b)).toEqual(counts.map((_, n) => n + 1));
      }
    });

    it('blocked consumers get each element once and in order', async () => {
      const setup = await ReshardingProxies.open(change);
      const workers = range(6).map(async (n) => {
        const [[producer, consumer], key] = [await setup.clients(), setup.movingKey()];
        if (n % 3 === 2) await runLines(producer, `XGROUP CREATE ${key} team $ MKSTREAM`);
        return async (round: number) => {
          const id = `${round + 1}-0`;
          const entry = [[key, [[id, ['f', 'v']]]]];
          const [read, write, expected] = (
            [
              [`BLPOP ${key} 0`, `RPUSH ${key} ${id}`, [key, id]],
              [`XREAD BLOCK 0 STREAMS ${key} ${round}-0`, `XADD ${key} ${id} f v`, entry],
              [`XREADGROUP GROUP team me BLOCK 0 STREAMS ${key} >`, `XADD ${key} ${id} f v`, entry],
            ] as const
          )[n % 3]!;
          const [replies] = await Promise.all([
            runLines(consumer, read),
            runLines(producer, write),
          ]);
          expect(replies).toEqual([expected]);
        };
      });
      await throughout(() => thereAndBack(setup), await Promise.all(workers));
    });

    it('KEYS and SCAN miss no key', async () => {
      const setup = await ReshardingProxies.open(change);
      const [lister, scanner] = await setup.clients();
      const keys = range(1000)
        .map((n) => `key:${n}`)
        .sort();
      await lister.call('MSET', ...keys.flatMap((key) => [key, 1]));
      await throughout(
        () => setup.finish(3000).then(() => setup.goBack(3000)),
        [
          async () => expect(((await lister.call('KEYS', '*')) as string[]).sort()).toEqual(keys),
          async () => {
            const seen = new Set<string>();
            let cursor = '0';
            do {
              const [next, page] = (await scanner.call('SCAN', cursor, 'COUNT', 50)) as [
                string,
                string[],
              ];
              for (const key of page) seen.add(key);
              cursor = next;
            } while (cursor !== '0');
            expect([...seen].sort()).toEqual(keys);
          },
        ],
      );
    });
  },
);

it.each(CHANGES)('subscribers get each message once when %s', async (_, change) => {
  const setup = await ReshardingProxies.open(change);
  const [channel, scripted, sharded] = range(3).map(() => setup.movingKey()) as [
    string,
    string,
    string,
  ];
  const subscribers = await setup.clients();
  for (const client of subscribers) {
    await runLines(client, `SUBSCRIBE ${channel}`, 'PSUBSCRIBE script:*', `SSUBSCRIBE ${sharded}`);
  }
  const kinds = [
    ['PUBLISH', channel],
    ['SPUBLISH', sharded],
    ['EVAL', "return redis.call('PUBLISH', 'script:news', ARGV[1])", 1, scripted],
  ];
  const sent: string[] = [];
  const publishers = kinds.map(async (words) =>
    (await setup.clients()).map((client, n) => async (round: number) => {
      const messages = range(3).map((it) => `${words[0]} ${n} ${round} ${it}`);
      sent.push(...messages);
      const counts = await client.pipeline(messages.map((it) => [...words, it]));
      expect(counts).toEqual(messages.map(() => expect.any(Number)));
    }),
  );
  const heard = subscribers.map((client) => {
    const messages: string[] = [];
    const listen = async () => {
      for (;;) messages.push(((await client.next()) as string[]).at(-1)!);
    };
    listen().catch(() => {});
    return messages;
  });
  await throughout(() => thereAndBack(setup), (await Promise.all(publishers)).flat());
  for (const messages of heard) {
    const missing = () => {
      const arrived = new Set(messages);
      return sent.filter((it) => !arrived.has(it));
    };
    await expect.poll(missing).toEqual([]);
    expect(messages.length).toBe(sent.length);
  }
});

it('with replica reads and onMiss: nil, no key ever reads as missing', async () => {
  const setup = await ReshardingProxies.open(
    GROW,
    { reads: { onMiss: 'nil' } },
    { replicas: 1, sentinels: 3 },
  );
  const clients = await setup.clients();
  const keys = range(400).map((n) => `key:${n}`);
  await clients[0].call('MSET', ...keys.flatMap((key) => [key, key]));
  expect(await clients[0].call('WAIT', 1, 0)).toBe(1);
  for (const proxy of setup.proxies) await expect.poll(() => proxy.replicasInRotation()).toBe(2);
  const readers = clients.map((client) => async (round: number) => {
    const some = keys.filter((_, n) => n % 40 === round % 40);
    const reads = [...some.map((key) => ['GET', key]), ['MGET', ...some]];
    expect(await client.pipeline(reads)).toEqual([...some, some]);
  });
  const writer = pipelineWorker(await setup.proxies[0].connect(), 'own');
  await throughout(() => setup.finish(1000), [...readers, writer]);
  for (const proxy of setup.proxies) await expect.poll(() => proxy.replicasInRotation()).toBe(3);
  for (const client of clients) expect(await client.call('MGET', ...keys)).toEqual(keys);
});
