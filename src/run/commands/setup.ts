import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Duration } from '../../config/settings.js';
import { describeAddress } from '../../engines/address.js';
import { isAbsentDatabase } from '../../engines/connect.js';
import { tableRef } from '../../engines/connection.js';
import { ENGINES } from '../../engines/engines.js';
import { MilepostError, messageOf } from '../../errors.js';
import { NOT_EXPANDED, variableReferenceIn } from '../../text/variable-reference.js';
import { announceTarget, type Context, withConnection } from '../context.js';
import { type Database, withDatabase } from '../history/database.js';
import { withLock } from '../history/lock.js';
import { isMarked, mark, markIfProtected, unmark } from '../history/protection.js';
import { deleteRow, insertRow, updateRows } from '../history/row-changes.js';
import { usage, waitTime } from '../options.js';
import { assertConfirmed, type Confirm } from './confirm.js';

export interface SetupOptions {
  /** Create the database if it does not exist. */
  create?: boolean;
  /** Mark the database as protected. */
  protect?: boolean;
  /** Take that mark away. It needs `confirm`. */
  unprotect?: boolean;
  /** How long to wait for a server that is starting. */
  wait?: Duration;
  confirm?: Confirm<Pick<SetupResult, 'database'>>;
}

export interface SetupResult {
  /** The database as a URL, without its password. */
  database: string;
  createdDatabase: boolean;
  createdHistory: boolean;
  /** Whether the database now has the mark of protection. */
  markedProtected: boolean;
}

async function ensureDatabase(context: Context, create: boolean, waitMs: number | undefined): Promise<boolean> {
  const { connection: address } = context.config;
  const { server } = ENGINES[address.engine];
  if (!server) return !existsSync(address.database);
  const isThere = (): Promise<boolean> =>
    withConnection(context, { access: 'read', waitMs }, async () => true).catch((error: MilepostError) => {
      if (create && isAbsentDatabase(error)) return false;
      throw error;
    });
  if (await isThere()) return false;
  const reference = variableReferenceIn(address.database);
  if (reference) {
    throw new MilepostError('SETTINGS', `The database is not created, because its name still holds ${reference}.`, {
      hint: NOT_EXPANDED,
    });
  }
  const connection = { ...address, database: server.maintenanceDatabase, initSql: undefined };
  try {
    await withConnection(
      { ...context, config: { ...context.config, connection } },
      { access: 'write', waitMs },
      (admin) => admin.connection.administer(`CREATE DATABASE ${admin.connection.dialect.quoteName(address.database)}`),
    );
    return true;
  } catch (error) {
    // Another runner, or another project of this run, may have created it in the meantime.
    if (await isThere()) return false;
    throw error;
  }
}

/** Tries each right that migrations and the history need. */
async function assertRights({ connection, history }: Database): Promise<void> {
  const name = `milepost_probe_${randomBytes(4).toString('hex')}`;
  const { sql } = tableRef(connection.dialect, history.table.schema, name);
  const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    await work().catch((cause) => {
      throw new MilepostError('DATABASE_ERROR', `This user cannot ${what}: ${messageOf(cause)}`, {
        hint: (cause as { hint?: string }).hint ?? 'Grant that right, or connect as the owner of the database.',
        cause,
      });
    });
  };
  await attempt('create the history table', async () => void (await history.ensure()));
  await connection.begin();
  try {
    const row = { file: name, group: 0 };
    await attempt('write to the history table', () =>
      history.write([insertRow(row), ...updateRows([row], row), deleteRow(row)], 'keep-open'),
    );
    // On MySQL only a DROP removes the trial table again, so that right is tested before the table is made.
    await attempt('drop a table', () => connection.write([`DROP TABLE IF EXISTS ${sql}`]));
    await attempt('create a table', () => connection.write([`CREATE TABLE ${sql} (a int)`]));
    await attempt('alter a table', () => connection.write([`ALTER TABLE ${sql} ADD COLUMN b int`]));
  } finally {
    await connection.rollback();
    if (!connection.can.transactionalSchema) await connection.administer(`DROP TABLE IF EXISTS ${sql}`).catch(() => {});
  }
}

/** Tests the connection and the user's rights, creates the history table, and sets or removes the mark of protection. */
export async function setup(context: Context, options: SetupOptions = {}): Promise<SetupResult> {
  const { create = false, protect, unprotect, confirm } = options;
  const { config } = context;
  if (protect && unprotect) throw usage('--protect cannot go with --unprotect.');
  const waitMs = waitTime(options.wait);
  announceTarget(context);
  const name = describeAddress(config.connection);
  const createdDatabase = await ensureDatabase(context, create, waitMs);
  return withDatabase(context, { access: 'write', waitMs }, (database) =>
    withLock(database, async () => {
      const { history } = database;
      await history.read();
      if (unprotect && (await isMarked(database)))
        await assertConfirmed(context, confirm, () => ({ database: name }), 'to-unprotect');
      const isNew = !history.exists;
      // The mark takes fewer rights than migrations do, so it does not depend on their test.
      if (unprotect) await unmark(database);
      else if (protect) await mark(database);
      await assertRights(database);
      await history.read();
      if (!unprotect) await markIfProtected(database);
      else if (config.protected)
        context.emit({
          type: 'warning',
          message: 'The settings say `protected: true`, so the next run marks it again.',
        });
      return { database: name, createdDatabase, createdHistory: isNew, markedProtected: await isMarked(database) };
    }),
  );
}
