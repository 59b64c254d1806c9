// Writes a config file that is removed when the test ends.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export function scratchFile(content: string | Buffer): string {
  const directory = mkdtempSync(join(tmpdir(), 'keelway-config-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  const file = join(directory, 'keelway.yaml');
  writeFileSync(file, content);
  return file;
}
