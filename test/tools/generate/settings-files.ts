// Lists the files that are generated from src/config/schema.ts, and gives the text of each.

import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { CONFIG_TYPE_FILE, generateConfigType } from './config-type.js';
import { generateJsonSchema, SCHEMA_FILE } from './json-schema.js';
import { generateSettingsPage, SETTINGS_PAGE_FILE } from './settings-page.js';

export interface GeneratedFile {
  readonly url: URL;
  /** Returns the file's text, before Prettier has formatted it. */
  generate(): string;
}

export const SETTINGS_FILES: readonly GeneratedFile[] = [
  { url: CONFIG_TYPE_FILE, generate: generateConfigType },
  { url: SCHEMA_FILE, generate: () => JSON.stringify(generateJsonSchema()) },
  { url: SETTINGS_PAGE_FILE, generate: generateSettingsPage },
];

export async function formattedText({ url, generate }: GeneratedFile): Promise<string> {
  return format(generate(), { ...(await resolveConfig(url)), filepath: fileURLToPath(url) });
}
