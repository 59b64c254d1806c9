// The examples and the reference page keep up with the settings.

import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { describe, expect, it } from 'vitest';
import { addSettingFlags } from '../../src/cli/setting-flags.js';
import { loadSettings } from '../../src/config/load.js';
import { SETTING_NAMES } from '../../src/config/schema.js';
import { SHARD_KEYS } from '../../src/config/shard-entry.js';
import { USER_KEYS } from '../../src/config/user-entry.js';
import { variableFor } from '../../src/config/variables.js';
import { scratchFile } from '../support/scratch-file.js';

const EXAMPLES = fileURLToPath(new URL('../../config/', import.meta.url));
const SECRETS = { PROXY_PASSWORD: 'a', REDIS_PASSWORD: 'b', SENTINEL_PASSWORD: 'c' };

describe('the examples', () => {
  it.each(readdirSync(EXAMPLES).filter((name) => name.endsWith('.yaml')))(
    'include a valid %s',
    (name) => {
      expect(() => loadSettings({ config: EXAMPLES + name }, SECRETS)).not.toThrow();
    },
  );

  it('are refused, with the cause, when pasted with a Markdown fence', () => {
    const text = readFileSync(`${EXAMPLES}minimal.yaml`, 'utf8');
    const config = scratchFile('```yaml\n' + text + '```\n');
    expect(() => loadSettings({ config }, {})).toThrow(':1: this is a Markdown fence');
  });
});

describe('docs/settings.md', () => {
  it('names every setting, variable and flag', () => {
    const page = readFileSync(new URL('../../docs/settings.md', import.meta.url), 'utf8');
    const names = [
      ...SETTING_NAMES,
      ...SHARD_KEYS.map((key) => `shards[].${key}`),
      ...USER_KEYS.map((key) => `auth.users[].${key}`),
      ...[...SETTING_NAMES, 'config'].map(variableFor),
      ...addSettingFlags(new Command()).options.map((option) => option.long),
    ];
    expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  });
});
