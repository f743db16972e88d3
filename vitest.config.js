import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    tags: [{ name: 'long', description: '`npm test` leaves it to `npm run test:long`. A bare `vitest` runs all.' }],
    globalSetup: 'test/support/global-setup.js',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests mostly wait for other processes.
    maxWorkers: 3,
    isolate: false,
    server: { deps: { external: [/\/dist\//, /\/test\/peers\//] } },
  },
});
