// Vitest loads this before each unit test file. It fails a unit test that starts a process.

import childProcess from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { afterAll, afterEach } from 'vitest';

const STARTERS = ['spawn', 'spawnSync', 'exec', 'execSync', 'execFile', 'execFileSync', 'fork'];

const attempts: Error[] = [];

for (const name of STARTERS) {
  Object.assign(childProcess, {
    [name](program: string) {
      const error = new Error(
        `A unit test must not start a process, and this one called ${name}('${program}'). ` +
          'Move it to a file whose name ends in .test.ts, without .unit.',
      );
      attempts.push(error);
      throw error;
    },
  });
}
syncBuiltinESMExports();

/** The code under test may catch the error, so it is thrown again when the test has ended. */
function reportAttempts(): void {
  const [first] = attempts.splice(0);
  if (first) throw first;
}

afterEach(reportAttempts);
afterAll(reportAttempts);
