// The generated pages of docs/ match the source. The page on metrics starts a local fleet.

import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { pathOfPage } from '../tools/generate/markdown.js';
import { generatePage, PAGE_NAMES } from '../tools/generate/pages.js';

it.for(PAGE_NAMES)('keeps docs/%s current', async (name) => {
  const stored = readFileSync(pathOfPage(name), 'utf8');
  expect(stored, 'run `npm run docs`').toBe(await generatePage(name));
});

it('describes every subcommand that the program registers', () => {
  const main = readFileSync(new URL('../../src/cli/main.ts', import.meta.url), 'utf8');
  const page = readFileSync(pathOfPage('cli.md'), 'utf8');
  const registered = main.matchAll(/\bregister(\w+)\(program\)/g);
  const described = page.matchAll(/^## ([a-z]+)$/gm);
  expect([...described].map(([, name]) => name)).toEqual(
    [...registered].map(([, name]) => name!.toLowerCase()),
  );
});
