// Writes the Keelway config that does the job of a twemproxy pool.

import { formatAddress, isLoopback, isSocketPath } from '../../io/address.js';
import { BRACES } from '../../placement/hash-tag.js';
import { leftBehind } from './left-behind.js';
import { formatListener, type Pool } from './pool.js';
import type { Server } from './server-line.js';
import { weightsOf } from './weights.js';
import { comment, quoted, scalar } from './yaml-text.js';

export const PASSWORD_VARIABLE = 'REDIS_PASSWORD';
/** These hashes read bytes as C's `char`, whose sign depends on the processor. */
const SIGNED_HASHES = /^(fnv|hsieh|one_at_a_time)/;

export interface PoolConfig {
  readonly text: string;
  /** What the operator must know before using the config. Each is also a comment in `text`. */
  readonly warnings: readonly string[];
}

/** A part of the config: some lines, and a warning that goes above them. */
interface Part {
  readonly warning?: string;
  readonly lines: readonly string[];
}

function heading({ name, isRedis }: Pool): Part[] {
  const lines = comment(
    `Imported from the twemproxy pool ${quoted(name)}. Before the first write, run keelway doctor ` +
      'with this file, to check that stored keys are where Keelway looks for them.',
  );
  const warning =
    'This is a memcached pool, since it lacks "redis: true". Keelway speaks only to Redis, so this ' +
    'config works only once the clients and the servers use Redis.';
  return isRedis ? [{ lines }] : [{ lines }, { warning, lines: [] }];
}

function listening({ listen, hasPassword }: Pool): Part {
  const note = comment('This is where twemproxy listens. To run both on one machine, change it.');
  if ('path' in listen) {
    const mode = listen.mode === undefined ? [] : [`socketMode: "${listen.mode}"`];
    return { lines: [...note, `listen: ${scalar(listen.path)}`, ...mode] };
  }
  if (hasPassword || isLoopback(listen.host)) {
    return { lines: [...note, `listen: ${scalar(formatListener(listen))}`] };
  }
  // Keelway passes on commands that twemproxy refuses, so the same address would expose more.
  return {
    warning:
      `Twemproxy listens on ${quoted(formatListener(listen))} without a password. Keelway also serves ` +
      'commands such as KEYS and FLUSHALL, so this config listens on loopback only. To let other ' +
      'machines in, put that address in listen, and set either auth.password or ' +
      'auth.allowRemoteWithoutPassword: true.',
    lines: [`listen: ${formatAddress({ host: '127.0.0.1', port: listen.port })}`],
  };
}

function placing({ distribution, hash, hashTag, servers }: Pool): Part {
  const tags = [
    `hashTags: ${hashTag !== undefined}`,
    ...(hashTag === undefined || hashTag === BRACES
      ? []
      : [`hashTagDelimiters: ${scalar(hashTag)}`]),
  ];
  const isSharded = servers.length > 1;
  if (distribution === 'random') {
    const warning =
      '"distribution: random" cannot carry over. It sends each request to any server, while Keelway ' +
      'gives each key one home, so a stored key is found only if that server has it.';
    return { ...(isSharded && { warning }), lines: ['placement: slots', ...tags] };
  }
  const notes = ["These settings, and the shards' names and weights, decide where keys are found."];
  if (isSharded && SIGNED_HASHES.test(hash))
    notes.push(
      'They match twemproxy on x86. On ARM it may place keys with bytes above 127 elsewhere.',
    );
  if (isSharded && distribution === 'ketama' && hash === 'crc32')
    notes.push('With ketama, crc32 puts nearly every key on one server, as it does in twemproxy.');
  const placement = distribution === 'modula' ? 'modulo' : distribution;
  return {
    lines: [...comment(notes.join(' ')), `placement: ${placement}`, `hash: ${hash}`, ...tags],
  };
}

function sharding(pool: Pool): Part {
  const { servers } = pool;
  const weights = weightsOf(pool);
  const entryOf = ({ name, address }: Server, n: number): string => {
    const share = weights[n] === 1 ? '' : `, weight: ${weights[n]}`;
    return `  - { name: ${scalar(name)}, address: ${scalar(address)}${share} }`;
  };
  const notes = ['A shard with an address is one fixed server, which has no failover.'];
  if (servers.some(({ isNamed }) => !isNamed))
    notes.push(
      'A server without a name has the one that twemproxy derives from its address. Keep that name, even if the address changes.',
    );
  if (servers.some(({ weight }, n) => weight !== weights[n]))
    notes.push('The weights are scaled down to ones that give exactly the same ring.');
  const warning =
    'Several of these shards are the same server. Keelway needs a server for each shard, so give ' +
    'each of them a copy of that server first.';
  const isShared = new Set(servers.map(({ address }) => address)).size < servers.length;
  return {
    ...(isShared && { warning }),
    lines: [...comment(notes.join(' ')), 'shards:', ...servers.map(entryOf)],
  };
}

/**
 * Twemproxy sends SELECT only on a connection that it had to wait for. One to a Unix socket opens at
 * once, so that server's keys are in database 0 whatever `redis_db` says. It also sends SELECT ahead of
 * AUTH, where a server that requires a password refuses it.
 */
function databaseOf({ db, servers, hasPassword }: Pool): Part {
  const onSockets = servers.filter(({ address }) => isSocketPath(address)).length;
  if (db === 0) return { lines: [] };
  if (hasPassword) {
    const warning =
      `With redis_auth, twemproxy's "redis_db: ${db}" has no effect on servers that require the password, ` +
      `so this config uses database 0. If INFO keyspace on the servers shows the keys in db${db}, set backend.db to ${db}.`;
    return { warning, lines: ['  db: 0'] };
  }
  if (onSockets === 0) return { lines: [`  db: ${db}`] };
  const fact = `Twemproxy ignores "redis_db: ${db}" on a Unix socket, and uses database 0 there.`;
  if (onSockets === servers.length)
    return { warning: `${fact} So does this config.`, lines: ['  db: 0'] };
  return {
    warning:
      `${fact} Keelway uses one database on all servers. When you switch over, run SWAPDB 0 ${db} on ` +
      'each server that is on a socket, or its keys are not found.',
    lines: [`  db: ${db}`],
  };
}

function access(pool: Pool): Part[] {
  const database = databaseOf(pool);
  const backendWith = (...lines: string[]): Part => ({
    ...database,
    lines: ['backend:', ...lines, ...database.lines],
  });
  if (!pool.hasPassword) return pool.db === 0 ? [] : [backendWith()];
  const password = `  password: \${${PASSWORD_VARIABLE}}`;
  const warning =
    `The password in redis_auth is not copied. Put it in the variable ${PASSWORD_VARIABLE}, or in a ` +
    'file that auth.passwordFile and backend.passwordFile name in place of the two password lines. ' +
    'Twemproxy uses it both for clients and for the servers.';
  return [{ warning, lines: ['auth:', password] }, backendWith(password)];
}

function remainder(pool: Pool): Part[] {
  const notes = leftBehind(pool).flatMap((note) => ['#', ...comment(note)]);
  return notes.length === 0 ? [] : [{ lines: ['# These directives do not carry over.', ...notes] }];
}

export function configFor(pool: Pool): PoolConfig {
  const parts = [
    ...heading(pool),
    listening(pool),
    placing(pool),
    sharding(pool),
    ...access(pool),
    ...remainder(pool),
  ];
  const blocks = parts.map(({ warning, lines }) =>
    [...(warning === undefined ? [] : comment(`WARNING: ${warning}`)), ...lines].join('\n'),
  );
  return {
    text: `${blocks.join('\n\n')}\n`,
    warnings: parts.flatMap(({ warning }) => warning ?? []),
  };
}
