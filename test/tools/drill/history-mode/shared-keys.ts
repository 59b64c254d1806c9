// Keeps the few keys that all clients use. A full key is replaced by a new one, so that reads stay
// short.

import type { Keyspace } from '../keyspace.js';

const APPENDS_PER_KEY = 200;
const TYPES = ['list', 'string'] as const;

/** A string holds each id followed by a comma. Strings are there so that MGET has keys to read. */
export interface SharedKey {
  readonly name: string;
  readonly type: (typeof TYPES)[number];
}

interface ActiveKey {
  readonly type: SharedKey['type'];
  readonly path: number;
  key: SharedKey;
  appends: number;
}

export class SharedKeys {
  /** This lists every key that has been in use. */
  readonly all: SharedKey[] = [];
  /**
   * These are the indexes of the keyspace's paths, each of which has one list and one string in
   * use.
   */
  readonly paths: readonly number[];
  private readonly activeKeys: ActiveKey[];
  private lastId = 0;

  constructor(private readonly keyspace: Keyspace) {
    this.paths = [...keyspace.onEachPath('any').keys()];
    this.activeKeys = this.paths.flatMap((path) =>
      TYPES.map((type) => ({ type, path, key: this.newKey(path, type), appends: 0 })),
    );
  }

  inUse(path: number, type: SharedKey['type']): SharedKey {
    return this.activeKeys.find((active) => active.path === path && active.type === type)!.key;
  }

  /** Gives a new id to append to the key. */
  nextId(key: SharedKey): number {
    const active = this.activeKeys.find((each) => each.key === key);
    if (active !== undefined && ++active.appends === APPENDS_PER_KEY) {
      active.key = this.newKey(active.path, active.type);
      active.appends = 0;
    }
    return ++this.lastId;
  }

  private newKey(path: number, type: SharedKey['type']): SharedKey {
    const key = { name: this.keyspace.onEachPath(`${type}-${this.all.length}`)[path]!, type };
    this.all.push(key);
    return key;
  }
}

/** Names a key that nobody writes. Its hash tag puts it on the same shard as `key`. */
export function absentBeside(key: SharedKey): string {
  return `{${key.name}}absent`;
}

export function readCommand({ name, type }: SharedKey): [string, ...string[]] {
  return type === 'list' ? ['LRANGE', name, '0', '-1'] : ['GET', name];
}

/** Gives the ids in a key's value, or null if the value has the wrong shape for its type. */
export function idsIn({ type }: SharedKey, value: unknown): number[] | null {
  if (type === 'list') return Array.isArray(value) ? value.map(Number) : null;
  if (value === null) return [];
  const isWhole = typeof value === 'string' && value.endsWith(',');
  return isWhole ? value.slice(0, -1).split(',').map(Number) : null;
}
