// Puts real Redis clients on their default settings, behind one interface.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import type { Address } from '../../src/io/address.js';
import { findRedis } from '../../src/operations/local-fleet/redis-binary.js';

export type Words = [name: string, ...args: string[]];

/** Each method throws when its command gets an error reply. */
export interface Client {
  call(...words: Words): Promise<unknown>;
  pipeline(commands: Words[]): Promise<unknown>;
  transaction(commands: Words[]): Promise<unknown>;
  close(): void;
}

export interface Driver {
  readonly name: string;
  readonly isSkipped?: boolean;
  connect(address: Address): Promise<Client>;
}

const ioredis: Driver = {
  name: 'ioredis',
  async connect({ host, port }) {
    const redis = new Redis(port, host);
    await once(redis, 'ready');
    const run = async (batch: ReturnType<Redis['pipeline']>, commands: Words[]) => {
      for (const words of commands) batch.call(...words);
      return (await batch.exec())?.map(([error, reply]) => {
        if (error) throw error;
        return reply;
      });
    };
    return {
      call: (...words) => redis.call(...words),
      pipeline: (commands) => run(redis.pipeline(), commands),
      transaction: (commands) => run(redis.multi(), commands),
      close: () => redis.disconnect(),
    };
  },
};

const nodeRedis: Driver = {
  name: 'node-redis',
  async connect({ host, port }) {
    const redis = await createClient({ url: `redis://${host}:${port}` }).connect();
    const batchOf = (commands: Words[]) => {
      const batch = redis.multi();
      for (const words of commands) batch.addCommand(words);
      return batch;
    };
    return {
      call: (...words) => redis.sendCommand(words),
      pipeline: (commands) => batchOf(commands).execAsPipeline(),
      transaction: (commands) => batchOf(commands).exec(),
      close: () => redis.destroy(),
    };
  },
};

/** Starts a program that answers each line with one line. */
export function startLineProgram(program: string, args: string[]) {
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async ask(question: string): Promise<string> {
      child.stdin.write(`${question}\n`);
      const { done, value } = await lines.next();
      if (done) throw new Error(`${program} has ended`);
      return value;
    },
    close: () => void child.kill(),
  };
}

// A system package serves the system's Python, which may not be the first on PATH.
export const python = ['python3', '/usr/bin/python3'].find(
  (program) => spawnSync(program, ['-c', 'import redis']).status === 0,
);

const redisPy: Driver = {
  name: 'redis-py',
  isSkipped: python === undefined && !process.env.CI,
  async connect({ host, port }) {
    if (python === undefined) throw new Error('CI needs redis-py: apt-get install python3-redis');
    const script = fileURLToPath(new URL('redis_py_driver.py', import.meta.url));
    const { ask, close } = startLineProgram(python, [script, host, String(port)]);
    const run = async (mode: string, commands: Words[]) => {
      const { reply, error } = JSON.parse(await ask(JSON.stringify([mode, commands])));
      if (error !== undefined) throw new Error(error);
      return reply;
    };
    return {
      call: (...words) => run('call', [words]),
      pipeline: (commands) => run('pipeline', commands),
      transaction: (commands) => run('transaction', commands),
      close,
    };
  },
};

/** `--csv` prints a reply on one line, where a list of one looks like a plain value. */
function readCsv(line: string): unknown {
  if (line.startsWith('ERROR,')) throw new Error(JSON.parse(line.slice('ERROR,'.length)));
  const values: unknown[] = JSON.parse(`[${line.replaceAll(/\bNULL\b/g, 'null')}]`);
  return values.length === 1 ? values[0] : values;
}

const redisCli: Driver = {
  name: 'redis-cli',
  async connect({ host, port }) {
    const { ask, close } = startLineProgram(findRedis().cli, [
      '-h',
      host,
      '-p',
      String(port),
      '--csv',
    ]);
    const call = async (...words: Words) =>
      readCsv(await ask(words.map((word) => JSON.stringify(word)).join(' ')));
    // redis-cli sends one command at a time. Only `--pipe` makes a true pipeline.
    const pipeline = async (commands: Words[]) => {
      const replies = [];
      for (const words of commands) replies.push(await call(...words));
      return replies;
    };
    return {
      call,
      pipeline,
      transaction: async (commands) => (await pipeline([['MULTI'], ...commands, ['EXEC']])).at(-1),
      close,
    };
  },
};

export const DRIVERS: readonly Driver[] = [ioredis, nodeRedis, redisPy, redisCli];
