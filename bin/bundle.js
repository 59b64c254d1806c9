// Joins the compiled modules and their libraries into a few files, which halves the time to start.

import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';

const DIRECTORY = 'dist/bundle';
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

rmSync(DIRECTORY, { recursive: true, force: true });
const { output } = await build({
  input: { main: 'dist/cli/main.js', index: 'dist/index.js' },
  platform: 'node',
  // These are loaded only when they are needed.
  external: Object.keys(dependencies),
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
