import { defineConfig } from 'vitest/config';

/** These are the slowest. `npm test` leaves them to `npm run test:long`, and a bare `vitest` runs all. */
const LONG = [
  'test/behaviour/*-property.test.ts',
  'test/behaviour/{baseline,dev,diff,diff-rows,guide,history-order,online,platforms,verify-rows}.test.ts',
  'test/{faults,live}/*.test.ts',
];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'long' ? LONG : ['test/**/*.test.ts'],
    exclude: ['**/node_modules/**', ...(mode === 'usual' ? LONG : [])],
    globalSetup: 'test/support/global-setup.js',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests mostly wait for other processes.
    maxWorkers: 3,
    isolate: false,
    server: { deps: { external: [/\/dist\//, /\/test\/peers\//] } },
  },
}));
