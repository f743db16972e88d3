import { setTimeout as sleep } from 'node:timers/promises';

const GRACE_MS = 1000;

function active(kinds: RegExp): number {
  return process.getActiveResourcesInfo().filter((kind) => kinds.test(kind)).length;
}

/**
 * Code such as `rows.forEach(async …)` returns while its work has yet to reach the database. This gives a function
 * that waits a moment for file reads and for the timers started since, and says whether those timers ended.
 */
export function watchStrayWork(): (settled: () => Promise<void>) => Promise<boolean> {
  const timersBefore = active(/^Timeout/);
  const hasTimers = (): boolean => active(/^Timeout/) > timersBefore;
  return async (settled) => {
    await settled();
    for (let waited = 0; waited < GRACE_MS && (hasTimers() || active(/^(FSReq|CloseReq)/) > 0); waited += 10) {
      await sleep(10);
      await settled();
    }
    return !hasTimers();
  };
}
