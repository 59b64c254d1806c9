// `npm audit --omit=dev` must see every library that the build has copied into dist/bundle.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { CHECKOUT } from './install.js';

const read = (file: string) => readFileSync(join(CHECKOUT, file), 'utf8');

/** The build starts each library's licence with a line that gives its name and version. */
const bundled = read('dist/bundle/LICENSES.txt')
  .split(`\n${'-'.repeat(80)}\n`)
  .map((notice) => notice.split('\n', 1)[0]!.split(' ') as [name: string, version: string]);

describe('a dependency audit', () => {
  it("is checked against the bundle's real libraries", () => {
    expect(bundled.map(([name]) => name)).toEqual(
      expect.arrayContaining([
        'commander',
        'lru-cache',
        'pino',
        'redis-parser',
        'sonic-boom',
        'yaml',
        'zod',
      ]),
    );
  });

  it.each(bundled)('sees %s %s in the repository', (name, version) => {
    const entry = JSON.parse(read('package-lock.json')).packages[`node_modules/${name}`];
    expect(entry).toMatchObject({ version });
    expect(entry.dev, 'it must not be only a development dependency').toBeUndefined();
  });

  // The tarball has no lockfile. With a range, npm would install and audit a newer version than the
  // one that runs. That holds for the libraries' own dependencies too.
  it.each(bundled)('sees %s %s for someone who installs the tarball', (name, version) => {
    const { dependencies } = JSON.parse(read('package.json'));
    expect(dependencies[name], `run: npm install --save-exact ${name}@${version}`).toBe(version);
  });
});

// A URL in the lockfile would send everyone else to the registry or mirror of whoever last changed it.
it('the lockfile names no registry', () => {
  const entries = Object.entries<{ resolved?: string }>(
    JSON.parse(read('package-lock.json')).packages,
  );
  expect(entries.filter(([, { resolved }]) => resolved !== undefined)).toEqual([]);
});
