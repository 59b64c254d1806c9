#!/usr/bin/env node
// Runs the compiled command line, or says how to build it.

import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const entry = new URL('../dist/bundle/main.js', import.meta.url);

if (existsSync(entry)) {
  const { main } = await import(entry.href);
  await main(process.argv);
} else {
  const root = fileURLToPath(new URL('..', import.meta.url));
  console.error(`error: Keelway is not built; in ${root} run: npm ci && npm run build`);
  process.exitCode = 1;
}
