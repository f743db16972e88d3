import { createHash } from 'node:crypto';
import type { SessionLock, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, fetch, translate } from './driver.js';

export interface MovableLock extends SessionLock {
  /** Passes the lock, if it is held, to a new connection without letting a waiter in. */
  moveTo(next: Client): Promise<void>;
}

async function value(client: Client, expression: string): Promise<unknown> {
  try {
    return (await fetch(client, `SELECT ${expression} AS value`)).rows[0]?.value;
  } catch (cause) {
    throw translate(cause);
  }
}

/**
 * The lock is held by the connection that does the work, so that it outlives a killed client until the server has
 * finished that client's last packet. Nobody takes it without first holding the gate, which makes a hand-over safe.
 */
export function sessionLock(first: Client, table: TableRef): MovableLock {
  // Names span the whole server, and MySQL takes 64 characters.
  const name = `milepost-${createHash('sha256').update(table.sql.toLowerCase()).digest('hex').slice(0, 40)}`;
  const [lock, gate] = [`'${name}'`, `'${name}-gate'`];
  let client = first;
  let held = false;
  return {
    async tryAcquire() {
      held = (await value(client, `IF(GET_LOCK(${gate}, 0), GET_LOCK(${lock}, 0), 0)`)) === 1;
      await value(client, `RELEASE_LOCK(${gate})`);
      return held;
    },
    async holder() {
      const id = await value(client, `COALESCE(IS_USED_LOCK(${lock}), IS_USED_LOCK(${gate}))`);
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
