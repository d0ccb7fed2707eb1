import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      {
        extends: true,
        test: { name: 'default', include: ['test/**/*.test.ts'], provide: { fastLane: true } },
      },
      {
        extends: true,
        test: {
          name: 'no-fast-lane',
          include: ['test/http/**/*.test.ts', 'test/memo/loader.test.ts'],
          // These choose for themselves.
          exclude: ['test/http/lane/**', 'test/http/pages/**'],
          provide: { fastLane: false },
        },
      },
    ],
    // Time-outs only catch a hang; no test asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
