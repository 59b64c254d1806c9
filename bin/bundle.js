// Joins the compiled modules and their libraries into a few files, which halves the time to start.

import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';

const DIRECTORY = 'dist/bundle';
/**
 * These are loaded from node_modules, and only when they are needed. Every other library is bundled.
 * A bundled library must still be listed under `dependencies`, at exactly the bundled version,
 * because that is the only place where `npm audit --omit=dev` can see it.
 */
const EXTERNAL = ['@ioredis/commands', 'ioredis', 'pino-pretty'];

rmSync(DIRECTORY, { recursive: true, force: true });
const { output } = await build({
  input: { main: 'dist/cli/main.js', index: 'dist/index.js' },
  platform: 'node',
  external: EXTERNAL,
  output: { dir: DIRECTORY, comments: false },
});

const libraries = output
  .flatMap(({ moduleIds = [] }) => moduleIds)
  .flatMap((id) => /^.*node_modules.(@[^\\/]+.)?[^\\/]+/.exec(id)?.[0] ?? []);
const notices = [...new Set(libraries)].sort().map((library) => {
  const { name, version, license } = JSON.parse(
    readFileSync(join(library, 'package.json'), 'utf8'),
  );
  const file = readdirSync(library).find((it) => /^licen[cs]e/i.test(it));
  return `${name} ${version}\n\n${file ? readFileSync(join(library, file), 'utf8') : license}`;
});
writeFileSync(join(DIRECTORY, 'LICENSES.txt'), notices.join(`\n${'-'.repeat(80)}\n`));
