import { createHash } from 'node:crypto';
import { messageOf } from '../../errors.js';
import type { SessionLock, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { type Client, closeClient, fetch, translate } from './driver.js';
import { WITHOUT_LIMITS } from './own-settings.js';

const LONGEST_IDLE_SECONDS = 24 * 86_400;

/** A lock that can pass from one session to the next without letting a waiter in. */
export interface MovableLock extends SessionLock {
  /**
   * Keeps other runners out although the session that holds the lock ends. It gives the statements with which the next
   * session must begin. They take the lock again, and fail if another runner could have had it in between.
   */
  prepareToMove(): Promise<string[]>;
  /** Closes the connection that `prepareToMove` has opened. */
  close(): Promise<void>;
}

/** Whether a failure is that of the statements which `prepareToMove` has given. */
export function isLostLock(error: unknown): boolean {
  return /~\(?0\)? \+ .*get_lock/i.test(messageOf(error));
}

export function lostLockError(): DatabaseError {
  return new DatabaseError('The lock on the history was lost.', 'connection-lost');
}

/** Vitess takes a lock function only as the whole of a query. */
async function value(client: Client, expression: string, after: readonly string[] = []): Promise<unknown> {
  try {
    const statements = [WITHOUT_LIMITS.enter, `SELECT ${expression} AS value`, ...after, WITHOUT_LIMITS.leave];
    return (await fetch(client, statements, { index: 1 })).rows[0]?.value;
  } catch (cause) {
    throw await translate(client, cause);
  }
}

/**
 * The lock is held by the connection that does the work, so that it outlives a killed client until the server has
 * finished that client's last packet. A second lock, the gate, must be held to take it. From the first time that
 * the working session must end, a second connection holds the gate, so that nobody comes in between two sessions.
 */
export function sessionLock(working: () => Client, connect: () => Promise<Client>, table: TableRef): MovableLock {
  // A lock's name applies to the whole server and may have only 64 characters, so it is a hash of database and table.
  const name = `milepost-${createHash('sha256').update(table.sql.toLowerCase()).digest('hex').slice(0, 40)}`;
  const [lock, gate] = [`'${name}'`, `'${name}-gate'`];
  let held = false;
  let gateHolder: { client: Client; id: number } | undefined;

  async function close(): Promise<void> {
    const client = gateHolder?.client;
    gateHolder = undefined;
    if (!client) return;
    client.stream.ref();
    // The server may notice a closed connection only after the next runner has asked for the gate.
    await value(client, `RELEASE_LOCK(${gate})`).catch(() => {});
    await closeClient(client);
  }

  /** Gives the id of the connection that holds the gate. One that the server has closed meanwhile is replaced. */
  async function holdGate(): Promise<number> {
    if (gateHolder?.client.stream.readable) return gateHolder.id;
    await close();
    const client = await connect();
    try {
      const taken = await value(client, `GET_LOCK(${gate}, 60)`, [`SET wait_timeout = ${LONGEST_IDLE_SECONDS}`]);
      const id = await value(working(), `IF(IS_USED_LOCK(${lock}) = CONNECTION_ID(), IS_USED_LOCK(${gate}), NULL)`);
      if (taken !== 1 || id === null) throw lostLockError();
      // Code that waits for ever must still end the process.
      client.stream.unref();
      gateHolder = { client, id: Number(id) };
      return gateHolder.id;
    } catch (error) {
      client.destroy();
      throw error;
    }
  }

  return {
    async tryAcquire() {
      if ((await value(working(), `GET_LOCK(${gate}, 0)`)) !== 1) return false;
      held = (await value(working(), `GET_LOCK(${lock}, 0)`, [`SELECT RELEASE_LOCK(${gate})`])) === 1;
      return held;
    },
    async holder() {
      const user = (which: string): Promise<unknown> => value(working(), `IS_USED_LOCK(${which})`);
      // The lock may move to another session between the first two questions.
      const id = (await user(lock)) ?? (await user(gate)) ?? (await user(lock));
      if (id === null) return undefined;
      const who = await value(
        working(),
        `(SELECT CONCAT(USER, '@', HOST) FROM information_schema.PROCESSLIST WHERE ID = ${Number(id)})`,
      );
      return `${who ?? 'a client'} (connection ${id})`;
    },
    async release() {
      const wasHeld = held;
      held = false;
      await Promise.all([wasHeld && value(working(), `RELEASE_LOCK(${lock})`), close()]);
    },
    async prepareToMove() {
      if (!held) return [];
      // The gate is looked at after the lock is taken, and its holder takes it only once, so it was held throughout.
      const isOurs = `IF(GET_LOCK(${lock}, 60) <=> 1, IS_USED_LOCK(${gate}) <=> ${await holdGate()}, 0)`;
      // Outside a routine, an overflow is the one error that an expression can raise in every mode.
      return [`SET @milepost_fence = ~0 + (1 - ${isOurs})`];
    },
    close,
  };
}
