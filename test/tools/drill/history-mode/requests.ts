// Chooses what a client sends next, and says which operations each reply stands for.

import { isDeepStrictEqual } from 'node:util';
import type { Reply } from '../../../../src/resp/decode.js';
import type { SeededRandom } from '../../../fuzz/random.js';
import type { Append, Exchange, NoOpWrite, Read } from './recording.js';
import { absentBeside, idsIn, readCommand } from './shared-keys.js';
import type { SharedKey, SharedKeys } from './shared-keys.js';

/** An action is an operation without its connection, times and outcome. */
export type Action =
  Omit<Append, keyof Exchange> | Omit<Read, keyof Exchange> | Omit<NoOpWrite, keyof Exchange>;

/** A request is one command, or the commands of one transaction. */
export interface Request {
  readonly commands: readonly string[][];
  /** These actions are recorded if the request fails. */
  readonly attempted: readonly Action[];
  /**
   * Returns the actions to record for these replies, or null if Redis would not have given them.
   */
  completed(replies: readonly Reply[]): readonly Action[] | null;
}

const SCRIPTS = {
  list: "return redis.call('RPUSH', KEYS[1], ARGV[1])",
  string: "return redis.call('APPEND', KEYS[1], ARGV[1])",
};

export class RequestChooser {
  constructor(
    private readonly random: SeededRandom,
    private readonly keys: SharedKeys,
    private readonly paths: readonly number[],
  ) {}

  /** Most requests of a pipeline have the same key, since the promises of order are per key. */
  pipeline(length: number, isReadOnly: boolean): Request[] {
    const usual = this.anyKey();
    return Array.from({ length }, () => {
      const key = this.random.oneIn(4) ? this.anyKey() : usual;
      return isReadOnly || this.random.below(5) < 2 ? [this.read(key)] : this.write(key);
    }).flat();
  }

  private anyKey(type = this.random.pick(['list', 'string'] as const)): SharedKey {
    return this.keys.inUse(this.random.pick(this.paths), type);
  }

  private read(key: SharedKey): Request {
    if (key.type === 'list' || this.random.oneIn(2)) {
      return reading(readCommand(key), [key], (reply) => [reply]);
    }
    // The absent key makes a replica's reply a miss, which the proxy asks again of the master.
    const other = this.anyKey('string');
    const present = other !== key && this.random.oneIn(3) ? [key, other] : [key];
    const words = ['MGET', ...present.map(({ name }) => name), absentBeside(key)];
    return reading(words, present, (reply) =>
      Array.isArray(reply) && reply.at(-1) === null ? reply.slice(0, -1) : [],
    );
  }

  /** Scripts are rare, because after each one the shard's reads go to the master for a while. */
  private write(key: SharedKey): Request[] {
    const roll = this.random.below(20);
    if (roll < 1) return [this.append(key, ['EVAL', SCRIPTS[key.type], '1'])];
    if (roll < 3) return [transaction([this.append(key), this.append(key)])];
    if (roll < 7) return [this.noOpWrite(key), this.append(key)];
    return [this.append(key)];
  }

  private append(key: SharedKey, head = [key.type === 'list' ? 'RPUSH' : 'APPEND']): Request {
    const id = this.keys.nextId(key);
    const attempted = [{ kind: 'append', key: key.name, id } as const];
    return {
      commands: [[...head, key.name, key.type === 'list' ? `${id}` : `${id},`]],
      attempted,
      completed: ([length]) => (typeof length === 'number' && length > 0 ? attempted : null),
    };
  }

  private noOpWrite(key: SharedKey): Request {
    const isLrem = key.type === 'list' && this.random.oneIn(2);
    const attempted = [{ kind: 'no-op write', key: key.name } as const];
    return {
      commands: [isLrem ? ['LREM', key.name, '0', 'absent'] : ['DEL', absentBeside(key)]],
      attempted,
      completed: ([removed]) => (removed === 0 ? attempted : null),
    };
  }
}

/** `valuesIn` takes one value for each key out of the reply. */
function reading(
  words: string[],
  keys: readonly SharedKey[],
  valuesIn: (reply: Reply) => Reply[],
): Request {
  return {
    commands: [words],
    attempted: keys.map(({ name }) => ({ kind: 'read', key: name, seen: [] })),
    completed([reply = null]) {
      const values = valuesIn(reply);
      if (values.length !== keys.length) return null;
      const actions: Action[] = [];
      for (const [n, key] of keys.entries()) {
        const ids = idsIn(key, values[n]);
        if (ids === null) return null;
        actions.push({ kind: 'read', key: key.name, seen: Uint32Array.from(ids) });
      }
      return actions;
    },
  };
}

function transaction(writes: readonly Request[]): Request {
  const attempted = writes.flatMap((write) => write.attempted);
  return {
    commands: [['MULTI'], ...writes.flatMap((write) => write.commands), ['EXEC']],
    attempted,
    completed(replies) {
      const results = replies.at(-1);
      const isWhole =
        isDeepStrictEqual(replies.slice(0, -1), ['OK', ...writes.map(() => 'QUEUED')]) &&
        Array.isArray(results) &&
        results.length === writes.length &&
        writes.every((write, n) => write.completed([results[n]!]) !== null);
      return isWhole ? attempted : null;
    },
  };
}
