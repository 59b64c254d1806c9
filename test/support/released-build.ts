// Builds an earlier release from the repository's history, so that tests can run it beside this one.

import { execFile, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The last release that knows only version 1 of the layout record. */
export const RELEASE_WITHOUT_PINS = '72a9816';

/** A shallow clone, or a copy without `.git`, lacks earlier commits. */
export function hasCommit(commit: string): boolean {
  return spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;
}

export async function buildRelease(commit: string) {
  const directory = mkdtempSync(join(tmpdir(), 'keelway-release-'));
  const run = (cwd: string, program: string, ...args: string[]) =>
    promisify(execFile)(program, args, { cwd });
  const archive = join(directory, 'source.tar');
  await run(
    ROOT,
    'git',
    'archive',
    '--output',
    archive,
    commit,
    'src',
    'bin',
    'package.json',
    'tsconfig.json',
  );
  await run(directory, 'tar', '-xf', archive);
  symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'));
  await run(directory, process.execPath, 'node_modules/typescript/bin/tsc', '--noCheck');
  await run(directory, process.execPath, 'bin/bundle.js');
  return {
    program: join(directory, 'bin/keelway.js'),
    remove: () => rmSync(directory, { recursive: true, force: true }),
  };
}
