// Reads a pool of a twemproxy file, with twemproxy's defaults. No error repeats a value.

import { isMapping } from '../../config/fields.js';
import { BadValue, ConfigError, type Path } from '../../config/problem.js';
import type { YamlSource } from '../../config/yaml-source.js';
import { formatAddress, isSocketPath } from '../../io/address.js';
import { areDelimiters } from '../../placement/hash-tag.js';
import { HASH_NAMES, type HashName } from '../../placement/placement.js';
import { parseServer, type Server } from './server-line.js';
import { quoted } from './yaml-text.js';

const DISTRIBUTIONS = ['ketama', 'modula', 'random'] as const;
const READ_HERE = [
  'listen',
  'redis',
  'redis_auth',
  'redis_db',
  'hash',
  'hash_tag',
  'distribution',
  'servers',
];

export type PoolListener =
  | { readonly host: string; readonly port: number }
  | { readonly path: string; readonly mode: string | undefined };

export interface Pool {
  readonly name: string;
  readonly listen: PoolListener;
  readonly isRedis: boolean;
  /** The password itself is never read. */
  readonly hasPassword: boolean;
  readonly db: number;
  readonly hash: HashName;
  readonly hashTag: string | undefined;
  readonly distribution: (typeof DISTRIBUTIONS)[number];
  readonly servers: readonly Server[];
  /** The remaining directives, which may be any that a fork of twemproxy has. */
  readonly others: ReadonlyMap<string, unknown>;
}

function oneOf<Word extends string>(words: readonly Word[]): (text: string) => Word {
  return (text) => {
    if (words.includes(text as Word)) return text as Word;
    throw new BadValue(`must be one of ${words.join(', ')}`);
  };
}

function parseListen(text: string): PoolListener {
  if (isSocketPath(text)) {
    const [, path = text, mode] = /^(.*) 0*([0-7]{1,3})$/.exec(text) ?? [];
    // Twemproxy takes a mode of 0 to mean that none is set.
    return { path, mode: Number(mode) > 0 ? mode!.padStart(3, '0') : undefined };
  }
  const [, host, port] = /^([^@/\s]+):(\d+)$/.exec(text) ?? [];
  if (host === undefined) throw new BadValue('must be "host:port" or the path of a Unix socket');
  return { host, port: Number(port) };
}

export function formatListener(listen: PoolListener): string {
  return 'path' in listen ? listen.path : formatAddress(listen);
}

function parseNumber(text: string): number {
  if (/^\d{1,10}$/.test(text)) return Number(text);
  throw new BadValue('must be a whole number');
}

function parseHashTag(text: string): string {
  if (areDelimiters(text)) return text;
  throw new BadValue('must be two characters, such as "{}"');
}

function poolNameIn(pools: Record<string, unknown>, file: string, wanted?: string): string {
  const names = Object.keys(pools).filter((name) => isMapping(pools[name]));
  if (wanted === undefined ? names.length === 1 : names.includes(wanted))
    return wanted ?? names[0]!;
  const entries = names.map((name) => {
    const { redis } = pools[name] as Record<string, unknown>;
    return `  ${quoted(name)}${redis === 'true' ? '' : ' (memcached)'}`;
  });
  const fault = wanted === undefined ? `has ${names.length} pools` : 'has no pool of that name';
  throw new Error([`${file} ${fault}; choose one of these with --pool:`, ...entries].join('\n'));
}

/** Reads the wanted pool, or else the only one. `source` must have the shape of a twemproxy file. */
export function readPool(source: YamlSource, file: string, wanted?: string): Pool {
  const pools = source.raw as Record<string, unknown>;
  const name = poolNameIn(pools, file, wanted);
  const directives = new Map(Object.entries(pools[name] as Record<string, unknown>));

  function refuse(path: Path, cause: string): never {
    throw new ConfigError([{ origin: source.originOf([name, ...path]), path, cause }]);
  }

  function read<T>(path: Path, value: unknown, parse: (text: string) => T): T {
    if (value === undefined) refuse(path, 'is missing');
    if (typeof value !== 'string')
      refuse(path, 'must be a single value; quote text that has [ or {');
    try {
      return parse(value);
    } catch (error) {
      if (error instanceof BadValue) refuse(path, error.message);
      throw error;
    }
  }

  const optional = <T>(key: string, parse: (text: string) => T): T | undefined =>
    directives.has(key) ? read([key], directives.get(key), parse) : undefined;

  const lines = directives.get('servers');
  if (!Array.isArray(lines) || lines.length === 0)
    refuse(['servers'], 'must list at least one server');
  return {
    name,
    listen: read(['listen'], directives.get('listen'), parseListen),
    isRedis: optional('redis', oneOf(['true', 'false'])) === 'true',
    hasPassword: directives.has('redis_auth') && directives.get('redis_auth') !== '',
    db: optional('redis_db', parseNumber) ?? 0,
    hash: optional('hash', oneOf(HASH_NAMES)) ?? 'fnv1a_64',
    hashTag: optional('hash_tag', parseHashTag),
    distribution: optional('distribution', oneOf(DISTRIBUTIONS)) ?? 'ketama',
    servers: lines.map((line, n) => read(['servers', n], line, parseServer)),
    others: new Map([...directives].filter(([key]) => !READ_HERE.includes(key))),
  };
}
