// Starts a `keelway serve` process on a config file that a test can rewrite.

import { writeFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { scratchFile } from './scratch-file.js';
import { Connection } from './connection.js';
import { spawnKeelway } from './run-keelway.js';

/** `config` is shaped like a config file. `program` is another build's `bin/keelway.js`. */
export async function serve(config: object, env?: Record<string, string>, program?: string) {
  const textOf = (changes: object) => JSON.stringify({ listen: 0, ...config, ...changes }, null, 1);
  const file = scratchFile(textOf({}));
  const { child, output, finished } = spawnKeelway(['serve', '--config', file], env, program);
  await expect.poll(() => output.stderr, { timeout: 50_000 }).toMatch(/listening.*\n/);
  const [, port] = /^(?=.*listening).*127\.0\.0\.1:(\d+)/m.exec(output.stderr)!;
  const address = { host: '127.0.0.1', port: Number(port) };
  const outcomes = () => output.stderr.match(/^.*(settings reloaded|reload failed).*\n/gm) ?? [];

  return {
    child,
    output,
    finished,
    file,
    address,
    async connect(...login: string[]) {
      const client = await Connection.open(address);
      onTestFinished(() => client.close());
      if (login.length > 0) expect(await client.call('AUTH', ...login)).toBe('OK');
      return client;
    },
    /**
     * Rewrites the file with these changes or this text, sends SIGHUP, and returns the log line
     * that reports the result.
     */
    async reload(changes: object | string = {}) {
      const before = outcomes().length;
      writeFileSync(file, typeof changes === 'string' ? changes : textOf(changes));
      child.kill('SIGHUP');
      await expect.poll(() => outcomes().length).toBeGreaterThan(before);
      return outcomes().at(-1)!;
    },
  };
}
