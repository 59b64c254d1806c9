// Packs a copy of the checkout and installs the tarball in a project of its own, without a network.
// Packing rebuilds dist, which other tests are running, so it must not happen in the checkout.

import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const CHECKOUT = fileURLToPath(new URL('../../', import.meta.url));
const SOURCES = ['package.json', 'README.md', 'LICENSE', 'bin', 'config', 'src'];

export const run = promisify(execFile);

export interface Installation {
  readonly project: string;
  /** The paths in the tarball. */
  readonly files: readonly string[];
}

export async function install(directory: string): Promise<Installation> {
  const tarball = await pack(join(directory, 'copy'));
  const project = join(directory, 'project');
  const installed = join(project, 'node_modules/keelway');
  mkdirSync(installed, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{"type": "module"}');
  await run('tar', ['-xzf', tarball, '-C', installed, '--strip-components=1']);
  // Only these, so that importing a development dependency fails here as it would for a user.
  for (const name of Object.keys(readJson(join(installed, 'package.json')).dependencies!)) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(CHECKOUT, 'node_modules', name), link);
  }
  const { stdout } = await run('tar', ['-tzf', tarball]);
  return {
    project,
    files: stdout
      .trim()
      .replaceAll(/^package\//gm, '')
      .split('\n'),
  };
}

async function pack(copy: string): Promise<string> {
  for (const name of SOURCES) cpSync(join(CHECKOUT, name), join(copy, name), { recursive: true });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(copy, 'node_modules'));
  // The output is the same without the type check, which takes most of the time.
  const tsconfig = { extends: './base.json', compilerOptions: { noCheck: true } };
  cpSync(join(CHECKOUT, 'tsconfig.json'), join(copy, 'base.json'));
  writeFileSync(join(copy, 'tsconfig.json'), JSON.stringify(tsconfig));
  mkdirSync(join(copy, 'dist'));
  writeFileSync(join(copy, 'dist/stale.js'), '');
  const flags = ['--offline', '--no-update-notifier', '--cache', join(copy, '.cache')];
  const { stdout } = await run('npm', ['pack', ...flags], { cwd: copy });
  return join(copy, stdout.trim().split('\n').at(-1)!);
}

function readJson(file: string): Record<string, object> {
  return JSON.parse(readFileSync(file, 'utf8')) as Record<string, object>;
}
