// Generates the reference tables of docs/settings.md. The prose around them is kept as it is.

import { readFileSync } from 'node:fs';
import type { Kind } from '../../../src/config/field-kinds.js';
import type { OnReload } from '../../../src/config/on-reload.js';
import { variableFor } from '../../../src/config/variables.js';
import { formatSize, isSection, readSettingDocs, type SettingDoc } from './setting-docs.js';

export const SETTINGS_PAGE_FILE = new URL('../../../docs/settings.md', import.meta.url);

const START = '<!-- Generated from src/config/schema.ts by `npm run schema`; do not edit. -->';
const END = '<!-- End of the generated part. -->';

/** The page states this bound once, so the tables leave it out. */
const MAX_INTEGER = 2 ** 31 - 1;

const RELOAD_CELLS: Readonly<Record<OnReload, string>> = {
  applies: 'reload',
  'applies unless added or removed': 'reload; restart to add or remove',
  'needs restart': 'restart',
};

export function generateSettingsPage(): string {
  const page = readFileSync(SETTINGS_PAGE_FILE, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`docs/settings.md needs ${START} and then ${END}`);
  const docs = readSettingDocs();
  const blocks = [
    '### Top level',
    ...tablesOf(docs.flatMap((it) => (isSection(it) ? [] : it))),
    ...docs
      .filter(isSection)
      .flatMap(({ name, description, settings }) => [
        `### \`${name}\``,
        description,
        ...tablesOf(settings),
      ]),
  ];
  return [page.slice(0, start) + START, ...blocks, page.slice(end)].join('\n\n');
}

/** Returns a table of the settings, and then a table of the keys of each list of mappings. */
function tablesOf(settings: readonly SettingDoc[]): string[] {
  const rows = settings.map((it) => [
    `\`${it.name}\`<br>\`${variableFor(it.name)}\``,
    valuesCell(it),
    defaultCell(it),
    RELOAD_CELLS[it.onReload!],
    it.description,
  ]);
  return [
    table(['Setting and variable', 'Values', 'Default', 'Change by', 'Meaning'], rows),
    ...settings.flatMap(({ name, entry }) => {
      if (entry === undefined) return [];
      const keys = entry.keys
        .flatMap(
          (it) =>
            it.entry?.keys.map((key) => ({
              ...key,
              isRequired: false,
              defaultText: it.defaultText,
            })) ?? it,
        )
        .map((it) => [`\`${it.name}\``, valuesCell(it), defaultCell(it), it.description]);
      return [
        `A mapping in \`${name}\` has these keys:`,
        table(['Key', 'Values', 'Default', 'Meaning'], keys),
      ];
    }),
  ];
}

function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

function defaultCell({ defaultText, isRequired }: SettingDoc): string {
  return defaultText ?? (isRequired ? 'required' : 'none');
}

function valuesCell({ key, kind }: SettingDoc): string {
  return key.endsWith('File') ? 'path' : describeKind(kind);
}

function describeKind(kind: Kind): string {
  switch (kind.is) {
    case 'text':
    case 'optional text':
      return 'text';
    case 'port or text':
      return 'address';
    case 'boolean':
    case 'list':
      return kind.is;
    case 'integer':
      return kind.max === MAX_INTEGER ? `${kind.min} or more` : `${kind.min} to ${kind.max}`;
    case 'duration':
      return kind.min === 0 ? 'duration' : `duration, ${kind.min}ms or more`;
    case 'size':
      return `${formatSize(kind.min)} or more`;
    case 'keyword':
      return kind.words.map((word) => `\`${word}\``).join(', ');
    case 'map':
    case 'map of lists':
    case 'entry':
      return 'mapping';
  }
}
