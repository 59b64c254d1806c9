// An ioredis client that lasts for the current test, and never reconnects.

import { Redis, type RedisOptions } from 'ioredis';
import { onTestFinished } from 'vitest';

type Options = Pick<RedisOptions, 'host' | 'port' | 'tls' | 'username' | 'password'>;

export function ioredisClient(options: Options): Redis {
  const client = new Redis({ ...options, retryStrategy: null });
  // The commands that it fails say as much.
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}
