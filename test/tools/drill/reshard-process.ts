// Starts one `keelway reshard` in a process of its own.

import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Child, Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { KEELWAY } from '../../support/keelway-path.js';

/** `from` and `to` are shaped like config files. `rate` is in keys a second. */
export function spawnReshard(sandbox: Sandbox, from: object, to: object, rate?: number): Child {
  const directory = mkdtempSync(join(sandbox.directory, 'reshard-'));
  const files = Object.entries({ config: from, to }).flatMap(([flag, config]) => {
    const file = join(directory, `${flag}.json`);
    writeFileSync(file, JSON.stringify(config));
    return [`--${flag}`, file];
  });
  const limit = rate === undefined ? [] : ['--rate', String(rate)];
  return sandbox.spawn(process.execPath, [KEELWAY, 'reshard', ...files, ...limit]);
}
