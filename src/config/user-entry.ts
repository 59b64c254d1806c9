// Reads one entry of `auth.users`.

import { z } from 'zod';
import { commandNameOf } from './command-name.js';
import { MAX_DATABASE } from './endpoint.js';
import { entryOf } from './entry-keys.js';
import { withKind } from './field-kinds.js';
import { clientPassword, integer, list, trimmed } from './fields.js';
import { passwordFile } from './file-fields.js';
import { BadValue } from './problem.js';
import { nearestWord } from './spelling.js';

export interface UserSettings {
  readonly name: string;
  readonly password: string;
  /**
   * The rules in the order in which they apply, such as `get`, `config|get`, `@read` or `-keys`.
   */
  readonly commands: readonly string[];
  readonly keys: readonly string[];
  readonly channels: readonly string[];
  readonly db?: number;
}

/** The ACL categories of Redis, and of the modules that it ships with. */
const CATEGORIES = (
  'all read write keyspace string list hash set sortedset stream bitmap hyperloglog geo pubsub ' +
  'blocking transaction scripting connection admin dangerous fast slow ' +
  'json search timeseries bloom cuckoo cms topk tdigest'
).split(' ');

function readRule(text: string): string {
  const sign = text.startsWith('-') ? '-' : '';
  const name = text.replace(/^[+-]/, '').toLowerCase();
  if (!name.startsWith('@')) return sign + commandNameOf(name);
  if (CATEGORIES.includes(name.slice(1))) return sign + name;
  const nearest = nearestWord(name.slice(1), CATEGORIES);
  throw new BadValue(`no such category; ${nearest ? `did you mean @${nearest}?` : 'see ACL CAT'}`);
}

function readName(name: string): string {
  if (!/^[!-~]+$/.test(name)) throw new BadValue('must be printable ASCII, without spaces');
  return name;
}

function readPattern(pattern: string): string {
  if (/^[~&%]/.test(pattern)) {
    throw new BadValue(
      'is a plain pattern, without the ~ or & of an ACL rule; write \\~ for a real one',
    );
  }
  return pattern;
}

// The doc comments below are published like those in schema.ts. After a change, run `npm run
// schema`.
const fields = z.object({
  /** The name that a client gives in `AUTH name password`. */
  name: trimmed(readName),
  /** The user's password. Exactly one of `password` and `passwordFile` is required. */
  password: clientPassword.optional(),
  /** A file that holds the user's password. */
  passwordFile: passwordFile.optional(),
  /** The commands and categories that the user may run. A leading `-` takes one away. */
  commands: list(trimmed(readRule)).default(['@all']),
  /** Glob patterns of the keys that the user may access. */
  keys: list(trimmed(readPattern)).default(['*']),
  /**
   * Glob patterns of the pub/sub channels that the user may access.
   * @default the same as `keys`
   */
  channels: list(trimmed(readPattern)).optional(),
  /**
   * The database that the user sees as its database 0. It can select no other. This overrides a
   * listener's `db`.
   * @default the databases of the listener
   */
  db: integer(0, MAX_DATABASE).optional(),
});

export const USER_KEYS: readonly string[] = Object.keys(fields.shape);

const mapping: z.ZodType<UserSettings> = entryOf(
  fields,
  'a user',
  '{name: reports, password: …, commands: ["@read"]}',
).transform(({ password, passwordFile, channels, ...user }, context) => {
  if ((password === undefined) === (passwordFile === undefined)) {
    context.addIssue('needs either a password or a passwordFile');
  }
  return {
    ...user,
    password: password ?? passwordFile?.text ?? '',
    channels: channels ?? user.keys,
  };
});

export const userEntry: z.ZodType<UserSettings> = withKind(mapping, {
  is: 'entry',
  fields,
  hasShorthand: false,
});
