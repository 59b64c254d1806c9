// The files that are generated from src/config/schema.ts are current.

import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, it } from 'vitest';
import { formattedText, SETTINGS_FILES } from '../tools/generate/settings-files.js';

it.each(SETTINGS_FILES.map((file) => [basename(file.url.pathname), file] as const))(
  '%s is what `npm run schema` would write',
  async (_, file) => {
    expect(readFileSync(file.url, 'utf8')).toBe(await formattedText(file));
  },
);
