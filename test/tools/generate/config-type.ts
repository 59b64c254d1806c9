// Generates src/config/config.ts, the public `Config` type. It is written out rather than inferred,
// so that users of the package can type-check against it without zod.

import { kindOf, type Kind } from '../../../src/config/field-kinds.js';
import { isSection, readSettingDocs, withoutLinks } from './setting-docs.js';
import type { EntryDoc, SectionDoc, SettingDoc } from './setting-docs.js';

export const CONFIG_TYPE_FILE = new URL('../../../src/config/config.ts', import.meta.url);

/** Prettier does not wrap comments, so this leaves room for their indentation. */
const COMMENT_LINE = /\S.{0,89}(?= |$)|\S+/g;

export function generateConfigType(): string {
  const docs = readSettingDocs();
  const lists = docs.flatMap((it) => (isSection(it) ? it.settings : it)).filter((it) => it.entry);
  const entryTypes = lists.map(
    ({ name, entry }) =>
      `/** One entry of \`${name}\`. */\nexport interface ${entry!.typeName} ${objectType(entry!.keys)}`,
  );
  return [
    '// Generated from schema.ts by `npm run schema`; do not edit.\n' +
      "// This file is part of the package's public types, so it imports nothing.",
    '/** A number of bytes, or text such as `64mb`. */\nexport type Size = number | string;',
    '/** A number of milliseconds, or text such as `500ms`, `30s` or `2m`. */\nexport type Duration = number | string;',
    ...entryTypes,
    `/** A proxy's settings, in the shape of the config file. */\nexport interface Config ${objectType(docs)}`,
  ].join('\n\n');
}

function objectType(docs: readonly (SettingDoc | SectionDoc)[]): string {
  const members = docs.map((doc) => {
    if (isSection(doc))
      return `${comment(doc.description)}\n${doc.key}?: ${objectType(doc.settings)};`;
    const { key, description, defaultText, isRequired, kind, entry } = doc;
    return `${comment(description, defaultText)}\n${key}${isRequired ? '' : '?'}: ${typeOf(kind, entry)};`;
  });
  return `{\n${members.join('\n')}\n}`;
}

function comment(description: string, defaultText?: string): string {
  const paragraphs = [withoutLinks(description), defaultText ? `@default ${defaultText}` : ''];
  const lines = paragraphs.flatMap((it) => it.match(COMMENT_LINE) ?? []);
  if (lines.length === 1) return `/** ${lines[0]} */`;
  return ['/**', ...lines.map((line) => ` * ${line}`), ' */'].join('\n');
}

function typeOf(kind: Kind, entry?: EntryDoc): string {
  switch (kind.is) {
    case 'text':
    case 'optional text':
      return 'string';
    case 'port or text':
      return 'number | string';
    case 'boolean':
      return 'boolean';
    case 'integer':
      return 'number';
    case 'duration':
      return 'Duration';
    case 'size':
      return 'Size';
    case 'keyword':
      return kind.words.map((word) => `'${word}'`).join(' | ');
    case 'map':
      return 'Readonly<Record<string, string>>';
    case 'map of lists':
      return 'Readonly<Record<string, readonly string[]>>';
    case 'list':
      return `readonly (${typeOf(kindOf(kind.item), entry)})[]`;
    case 'entry':
      return kind.hasShorthand
        ? `string | ${entry!.typeName}`
        : (entry!.typeName ?? objectType(entry!.keys));
  }
}
