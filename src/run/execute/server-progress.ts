import { setTimeout as sleep } from 'node:timers/promises';
import { ENGINES } from '../../engines/engines.js';
import type { Run } from './run.js';

const PAUSE_MS = 1000;

/** Asks on a second connection how far the server has got, for as long as `work` lasts beyond a second. */
export async function withServerProgress<T>(run: Run, work: () => Promise<T>): Promise<T> {
  if (!run.showsProgress || !run.connection.can.cancel) return work();
  const ended = new AbortController();
  const pause = (): Promise<void> => sleep(PAUSE_MS, undefined, { signal: ended.signal, ref: false });
  const follow = async (): Promise<void> => {
    await pause();
    const { liveChanges } = await ENGINES[run.connection.dialect.name].loadLiveChanges();
    const connection = await run.connectAgain();
    // Code that waits for ever must still end the process.
    connection.keepAlive(false);
    try {
      for (; ; await pause()) {
        const message = await liveChanges.progress?.(connection, run.runner);
        if (message && !ended.signal.aborted) run.emit({ type: 'server-progress', message });
      }
    } finally {
      await connection.close();
    }
  };
  // It is only for show, so no failure of it matters.
  follow().catch(() => {});
  try {
    return await work();
  } finally {
    ended.abort();
  }
}
