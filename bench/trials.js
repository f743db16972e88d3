// Every run that changes a database gets a new one, and must leave the same tables and rows.
import { createWorkspace } from '../test/support/workspace.js';
import { time } from './measure.js';

export const ROUNDS = Number(process.env.ROUNDS ?? 7);
export const LONG_ROUNDS = Math.min(ROUNDS, 3);
/** Across the proxy the number of round trips decides, and that does not vary. */
export const NETWORK_ROUNDS = Math.ceil(ROUNDS / 3);
export const QUICK_ROUNDS = ROUNDS * 3;

export async function inNew({ engine, server }, work) {
  const database = await createWorkspace(engine, server, 'milepost-bench-');
  try {
    return await work(database);
  } finally {
    await database.dispose();
  }
}

/** Gives a function that makes a trial of a command: on a new database, between `before` and `check`. */
export function trials({ root }, setup, check, before) {
  return (command) => () =>
    inNew(setup, async (database) => {
      await before?.(database);
      const result = await time(command(database.url), root);
      await check(database);
      return result;
    });
}
