import { createHash } from 'node:crypto';
import type { SessionLock, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, fetch, translate } from './driver.js';
import { WITHOUT_LIMITS } from './own-settings.js';

export interface MovableLock extends SessionLock {
  /** Passes the lock, if it is held, to a new connection without letting a waiter in. */
  moveTo(next: Client): Promise<void>;
}

/** Vitess takes a lock function only as the whole of a query. */
async function value(client: Client, expression: string): Promise<unknown> {
  try {
    const statements = [WITHOUT_LIMITS.enter, `SELECT ${expression} AS value`, WITHOUT_LIMITS.leave];
    return (await fetch(client, statements, { index: 1 })).rows[0]?.value;
  } catch (cause) {
    throw await translate(client, cause);
  }
}

/**
 * The lock is held by the connection that does the work, so that it outlives a killed client until the server has
 * finished that client's last packet. A second lock, the gate, must be held to take it. So while we hold the gate,
 * we can pass the lock from one connection of ours to another.
 */
export function sessionLock(first: Client, table: TableRef): MovableLock {
  // A lock's name applies to the whole server and may have only 64 characters, so it is a hash of database and table.
  const name = `milepost-${createHash('sha256').update(table.sql.toLowerCase()).digest('hex').slice(0, 40)}`;
  const [lock, gate] = [`'${name}'`, `'${name}-gate'`];
  let client = first;
  let held = false;
  return {
    async tryAcquire() {
      if ((await value(client, `GET_LOCK(${gate}, 0)`)) !== 1) return false;
      held = (await value(client, `GET_LOCK(${lock}, 0)`)) === 1;
      await value(client, `RELEASE_LOCK(${gate})`);
      return held;
    },
    async holder() {
      const user = (which: string): Promise<unknown> => value(client, `IS_USED_LOCK(${which})`);
      // The lock may move to another connection between the first two questions.
      const id = (await user(lock)) ?? (await user(gate)) ?? (await user(lock));
      if (id === null) return undefined;
      const who = await value(
        client,
        `(SELECT CONCAT(USER, '@', HOST) FROM information_schema.PROCESSLIST WHERE ID = ${Number(id)})`,
      );
      return `${who ?? 'a client'} (connection ${id})`;
    },
    async release() {
      if (held) await value(client, `RELEASE_LOCK(${lock})`);
      held = false;
    },
    async moveTo(next) {
      const previous = client;
      client = next;
      if (!held) return;
      const steps: [Client, string][] = [
        [next, `GET_LOCK(${gate}, 60)`],
        [previous, `RELEASE_LOCK(${lock})`],
        [next, `GET_LOCK(${lock}, 0)`],
        [next, `RELEASE_LOCK(${gate})`],
      ];
      for (const [on, call] of steps) {
        if ((await value(on, call)) !== 1)
          throw new DatabaseError('The lock on the history was lost.', 'connection-lost');
      }
    },
  };
}
