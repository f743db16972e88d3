import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../support/database.js';

/**
 * Sends `textOf(1)`, `textOf(2)` and so on, on a connection of its own, until `stop` is called. That gives the longest
 * that one of them took, how many succeeded, and the errors of the others.
 */
export async function startWriter(url, textOf, pause = 0) {
  const connection = await connect(url);
  const seen = { stall: 0, writes: 0, errors: [] };
  let isStopped = false;
  const write = async (n) => {
    const started = performance.now();
    await connection.query(textOf(n)).then(
      () => seen.writes++,
      (error) => seen.errors.push(error.message),
    );
    return performance.now() - started;
  };
  await write(1);
  const running = (async () => {
    for (let n = 2; !isStopped; n++) {
      seen.stall = Math.max(seen.stall, await write(n));
      if (pause) await sleep(pause);
    }
  })();
  return {
    async stop() {
      isStopped = true;
      await running;
      await connection.close();
      return seen;
    },
  };
}
