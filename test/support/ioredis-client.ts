// Makes an ioredis client that lasts for the current test, and never reconnects.

import { Redis, type RedisOptions } from 'ioredis';
import { onTestFinished } from 'vitest';

type Options = Pick<RedisOptions, 'host' | 'port' | 'tls' | 'username' | 'password'>;

export function ioredisClient(options: Options): Redis {
  const client = new Redis({ ...options, retryStrategy: null });
  // A connection error also rejects the commands that it affects, so the event can be ignored.
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}
