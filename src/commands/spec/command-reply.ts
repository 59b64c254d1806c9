// Converts a server's reply to COMMAND into command entries.

import { fieldsOf, type Reply } from '../../resp/decode.js';
import { BUNDLED_ENTRIES } from './bundled-commands.js';
import type { CommandEntry, KeyRun, KeySearch, KeySpec } from './command-entry.js';
import { legacySpecs, movableSpecs } from './legacy-specs.js';
import { withModuleSpecs } from './module-specs.js';

const listOf = (reply: unknown): unknown[] => (Array.isArray(reply) ? reply : []);

function searchOf(reply: unknown): KeySearch | null {
  const search = fieldsOf(reply);
  const spec = fieldsOf(search.get('spec'));
  if (search.get('type') === 'index') return { kind: 'index', index: Number(spec.get('index')) };
  if (search.get('type') !== 'keyword') return null;
  const keyword = String(spec.get('keyword')).toLowerCase();
  return { kind: 'keyword', keyword, from: Number(spec.get('startfrom')) };
}

function runOf(reply: unknown): KeyRun | null {
  const run = fieldsOf(reply);
  const spec = fieldsOf(run.get('spec'));
  const number = (name: string): number => Number(spec.get(name));
  const step = Math.max(number('keystep'), 1);
  if (run.get('type') === 'range') {
    return { kind: 'range', last: number('lastkey'), step, limit: number('limit') };
  }
  if (run.get('type') !== 'keynum') return null;
  return { kind: 'count', countAt: number('keynumidx'), first: number('firstkey'), step };
}

function specsOf(replies: readonly unknown[]): KeySpec[] | null {
  const specs: KeySpec[] = [];
  for (const fields of replies.map(fieldsOf)) {
    const search = searchOf(fields.get('begin_search'));
    const run = runOf(fields.get('find_keys'));
    if (search === null || run === null || listOf(fields.get('flags')).includes('incomplete')) {
      return null;
    }
    specs.push({ search, run });
  }
  return specs;
}

function entryOf(reply: unknown): CommandEntry {
  const [rawName, arity, rawFlags, first, last, step, categories, tips, specs, subcommands] =
    listOf(reply);
  const name = String(rawName).toLowerCase();
  const flags = listOf(rawFlags).map(String);
  return withModuleSpecs({
    name,
    spelling: String(rawName),
    arity: Number(arity),
    flags,
    categories: listOf(categories).map(String),
    tips: listOf(tips).map(String),
    keySpecs:
      listOf(specs).length > 0
        ? (specsOf(listOf(specs)) ?? movableSpecs(name))
        : legacySpecs(name, flags, Number(first), Number(last), Number(step)),
    // Before Redis 7 the reply has neither key specs nor subcommands.
    subcommands:
      subcommands === undefined
        ? (BUNDLED_ENTRIES.find((entry) => entry.name === name)?.subcommands ?? [])
        : listOf(subcommands).map(entryOf),
  });
}

export function entriesInCommandReply(reply: readonly Reply[]): CommandEntry[] {
  return reply.map(entryOf);
}
