// Reads one entry of `auth.users`.

import { z } from 'zod';
import { commandNameOf } from './command-name.js';
import { withKnownKeys } from './entry.js';
import { clientPassword, isMapping, list, trimmed } from './fields.js';
import { passwordFile } from './files.js';
import { withKind } from './kinds.js';
import { BadValue } from './problem.js';
import type { UserSettings } from './settings.js';
import { nearestWord } from './spelling.js';

/** Redis's own, and those of the modules that it ships with. */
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

const fields = z.object({
  name: trimmed(readName),
  password: clientPassword.optional(),
  passwordFile: passwordFile.optional(),
  commands: list(trimmed(readRule)).default(['@all']),
  keys: list(trimmed(readPattern)).default(['*']),
  channels: list(trimmed(readPattern)).optional(),
});

export const USER_KEYS: readonly string[] = Object.keys(fields.shape);

const mapping: z.ZodType<UserSettings> = z
  .preprocess((entry, context) => {
    if (isMapping(entry)) return withKnownKeys(entry, USER_KEYS, 'a user', context);
    context.addIssue('must be a mapping, as in {name: reports, password: …, commands: ["@read"]}');
    return z.NEVER;
  }, fields)
  .transform(({ password, passwordFile, channels, ...user }, context) => {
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
