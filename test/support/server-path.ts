import { onTestFinished, vi } from 'vitest';

/** Until the test ends, the library looks for server programs only in the project's folder, which has none. */
export function withoutInstalledServers({ root }) {
  vi.stubEnv('MIGRATE_SERVER_PATH', root);
  onTestFinished(() => void vi.unstubAllEnvs());
}
