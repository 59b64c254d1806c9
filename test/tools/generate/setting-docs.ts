// Joins each setting's validator with its doc comment, which only the source text has. The other
// generators work from the result.

import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { z } from 'zod';
import { kindOf, type Kind } from '../../../src/config/field-kinds.js';
import type { OnReload } from '../../../src/config/on-reload.js';
import { schema, SETTINGS } from '../../../src/config/schema.js';
import { formatAddress, type Address } from '../../../src/io/address.js';

interface Described {
  /** The last key of `name`. */
  readonly key: string;
  /** The full name, such as `reads.onMiss` or `shards[].weight`. */
  readonly name: string;
  /** One paragraph of Markdown, whose links are relative to docs/. */
  readonly description: string;
}

export interface SettingDoc extends Described {
  readonly kind: Kind;
  readonly isRequired: boolean;
  /** The default as a config file would have it, if it is a constant. */
  readonly defaultValue?: unknown;
  /** The default in Markdown, unless the setting has none or it is an empty list. */
  readonly defaultText?: string;
  /** It is absent for a key of a list's entry, which is reloaded with its list. */
  readonly onReload?: OnReload;
  /** It is present for a mapping, and for a list whose entries are mappings. */
  readonly entry?: EntryDoc;
}

export interface EntryDoc {
  /** The name of the entry's public type. A mapping inside an entry has none. */
  readonly typeName?: string;
  readonly keys: readonly SettingDoc[];
}

export interface SectionDoc extends Described {
  readonly settings: readonly SettingDoc[];
}

/**
 * The lists whose entries are mappings, each with the file in which `fields` defines their keys.
 */
const ENTRIES: Readonly<Record<string, { file: string; typeName: string }>> = {
  shards: { file: 'shard-entry.ts', typeName: 'ShardConfig' },
  pins: { file: 'pin-entry.ts', typeName: 'PinConfig' },
  listeners: { file: 'listener-entry.ts', typeName: 'ListenerConfig' },
  'auth.users': { file: 'user-entry.ts', typeName: 'UserConfig' },
};

type Comments = Map<string, { readonly description: string; readonly defaultText?: string }>;

/** Returns the top-level settings and the sections, in the order of the schema. */
export function readSettingDocs(): (SettingDoc | SectionDoc)[] {
  const comments = readComments('schema.ts', 'schema', '');
  return Object.entries<z.ZodType>(schema.shape).map(([key, field]) => {
    if (!(field instanceof z.ZodObject)) return describeSetting(field, key, comments);
    return { ...describe(key, comments), settings: describeKeys(field, `${key}.`, comments) };
  });
}

export function isSection(doc: SettingDoc | SectionDoc): doc is SectionDoc {
  return 'settings' in doc;
}

/** Keeps only the text of each link, for readers who do not have the docs folder beside them. */
export function withoutLinks(markdown: string): string {
  return markdown.replace(/\[([^\]]+)\]\([^)]+\)/g, '$1');
}

/** Writes a number of bytes in the largest unit that divides it, such as `64kb`. */
export function formatSize(bytes: number): string {
  const power = [3, 2, 1].find((it) => bytes > 0 && bytes % 1024 ** it === 0) ?? 0;
  return `${bytes / 1024 ** power}${['', 'kb', 'mb', 'gb'][power]}`;
}

function describe(name: string, comments: Comments): Described {
  const description = comments.get(name)?.description;
  if (!description) throw new Error(`${name} needs a doc comment where it is defined`);
  return { key: name.split('.').at(-1)!, name, description };
}

function describeKeys(object: z.ZodObject, prefix: string, comments: Comments): SettingDoc[] {
  return Object.entries<z.ZodType>(object.shape).map(([key, field]) =>
    describeSetting(field, prefix + key, comments),
  );
}

function describeSetting(field: z.ZodType, name: string, comments: Comments): SettingDoc {
  const kind = kindOf(field);
  const defaultValue =
    field instanceof z.ZodDefault ? asWritten(field.parse(undefined)) : undefined;
  return {
    ...describe(name, comments),
    kind,
    isRequired: !(field instanceof z.ZodDefault || field instanceof z.ZodOptional),
    defaultValue,
    defaultText: comments.get(name)?.defaultText ?? formatDefault(defaultValue, kind),
    onReload: SETTINGS.get(name)?.onReload,
    entry:
      kind.is === 'entry'
        ? { keys: describeKeys(kind.fields, `${name}.`, comments) }
        : kind.is === 'list'
          ? describeEntry(kindOf(kind.item), name)
          : undefined,
  };
}

function describeEntry(item: Kind, list: string): EntryDoc | undefined {
  if (item.is !== 'entry') return undefined;
  if (!(list in ENTRIES)) throw new Error(`add ${list} to ENTRIES in ${import.meta.url}`);
  const { file, typeName } = ENTRIES[list]!;
  const prefix = `${list}[].`;
  return {
    typeName,
    keys: describeKeys(item.fields, prefix, readComments(file, 'fields', prefix)),
  };
}

function asWritten(value: unknown): unknown {
  const isAddress = typeof value === 'object' && value !== null && 'host' in value;
  return isAddress ? formatAddress(value as Address) : value;
}

function formatDefault(value: unknown, kind: Kind): string | undefined {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return undefined;
  return `\`${kind.is === 'size' ? formatSize(value as number) : String(value)}\``;
}

/**
 * Collects the doc comment of every key, at any depth, of the object that initialises `variable`.
 */
function readComments(file: string, variable: string, prefix: string): Comments {
  const text = readFileSync(new URL(`../../../src/config/${file}`, import.meta.url), 'utf8');
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);
  const comments: Comments = new Map();
  const oneLine = (comment: ts.JSDoc['comment']): string | undefined =>
    ts.getTextOfJSDocComment(comment)?.replace(/\s+/g, ' ');

  function visit(node: ts.Node, parent: string): void {
    if (ts.isVariableDeclaration(node) && node.name.getText() !== variable) return;
    if (!ts.isPropertyAssignment(node)) return node.forEachChild((child) => visit(child, parent));
    const name = parent + node.name.getText();
    const doc = ts.getJSDocCommentsAndTags(node).find(ts.isJSDoc);
    comments.set(name, {
      description: oneLine(doc?.comment) ?? '',
      defaultText: oneLine(doc?.tags?.find((tag) => tag.tagName.text === 'default')?.comment),
    });
    visit(node.initializer, `${name}.`);
  }

  for (const statement of source.statements.filter(ts.isVariableStatement))
    visit(statement, prefix);
  return comments;
}
