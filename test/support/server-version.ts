// Says which server the tests run on, and adapts its replies where they differ from those of Redis
// 7.0 and the proxy.

import type { Address } from '../../src/io/address.js';
import { findRedis } from '../../src/operations/local-fleet/redis-binary.js';
import { Connection } from './connection.js';

const { banner } = findRedis();
const version = /v=([\d.]+)/.exec(banner)![1]!;

export const IS_VALKEY = banner.startsWith('Valkey');

export function isRedisSince(first: string): boolean {
  return !IS_VALKEY && version.localeCompare(first, 'en', { numeric: true }) >= 0;
}

/**
 * These versions send nothing for a failed login that comes behind an unsent reply, as it does in
 * EXEC.
 */
export const DROPS_LOGIN_ERRORS = isRedisSince('7.2');

function inProxyWords(reply: string): string {
  // Redis 8.6 ends the error at the name when the command has no arguments.
  if (isRedisSince('8.6'))
    return reply.replace(
      /^(-ERR unknown command '[^']*')\r\n/,
      '$1, with args beginning with: \r\n',
    );
  if (!IS_VALKEY) return reply;
  return (
    reply
      // Valkey names itself in HELLO, where the proxy gives the `redis_version` of INFO.
      .replace(
        /\$6\r\nvalkey(\r\n\$7\r\nversion\r\n)\$\d+\r\n[^\r]+/g,
        (_, between: string) => `$5\r\nredis${between}$5\r\n7.2.4`,
      )
      // Valkey names the command that it refuses.
      .replace(/^(-ERR Command) 'client\|reply'( not allowed inside)/, '$1$2')
  );
}

/** Connects to a plain server whose replies are to be compared with the proxy's. */
export function openDirect(address: Address): Promise<Connection> {
  return Connection.open(address, (frame) =>
    Buffer.from(inProxyWords(frame.toString('latin1')), 'latin1'),
  );
}
