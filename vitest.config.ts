import { defineConfig } from 'vitest/config';

/** These tests start no process, and need neither Redis nor a build. */
const UNIT_TESTS = 'test/**/*.unit.test.ts';

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most files spend their time waiting for Sentinel, not computing.
    maxWorkers: 3,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: [UNIT_TESTS],
          // Loading src once for each worker halves the time. So a test must undo its mocks.
          isolate: false,
          setupFiles: ['test/support/forbid-processes.ts'],
        },
      },
      {
        extends: true,
        test: { name: 'integration', include: ['test/**/*.test.ts'], exclude: [UNIT_TESTS] },
      },
    ],
  },
});
