import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { describeAddress } from '../../engines/address.js';
import { isAbsentDatabase } from '../../engines/connect.js';
import { tableRef } from '../../engines/connection.js';
import { ENGINES } from '../../engines/engines.js';
import { MilepostError, messageOf } from '../../errors.js';
import { announceTarget, type Context, withConnection, withDatabase } from '../history/database.js';
import { withLock } from '../history/lock.js';
import type { Run } from '../plan/step.js';

export interface SetupOptions {
  /** Create the database if it does not exist. */
  create?: boolean;
}

export interface SetupResult {
  /** As a URL, without its password. */
  database: string;
  createdDatabase: boolean;
  createdHistory: boolean;
}

async function ensureDatabase(context: Context, create: boolean): Promise<boolean> {
  const { connection: address } = context.config;
  const { server } = ENGINES[address.engine];
  if (!server) return !existsSync(address.database);
  const isThere = (): Promise<boolean> =>
    withConnection(context, { access: 'read' }, async () => true).catch((error: MilepostError) => {
      if (create && isAbsentDatabase(error)) return false;
      throw error;
    });
  if (await isThere()) return false;
  const connection = { ...address, database: server.maintenanceDatabase, initSql: undefined };
  try {
    await withConnection({ ...context, config: { ...context.config, connection } }, { access: 'write' }, (admin) =>
      admin.connection.administer(`CREATE DATABASE ${admin.connection.dialect.quoteName(address.database)}`),
    );
    return true;
  } catch (error) {
    // Another runner, or another project of this run, may have been quicker.
    if (await isThere()) return false;
    throw error;
  }
}

/** Tries what migrations and the history need, and leaves nothing behind. */
async function assertRights({ connection, history }: Run): Promise<boolean> {
  const name = `milepost_probe_${randomBytes(4).toString('hex')}`;
  const { sql } = tableRef(connection.dialect, history.table.schema, name);
  const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    await work().catch((cause) => {
      throw new MilepostError('DATABASE_ERROR', `This user cannot ${what}: ${messageOf(cause)}`, {
        hint: 'Grant that right, or connect as the owner of the database.',
        cause,
      });
    });
  };
  const isNew = !history.exists;
  await attempt('create the history table', () => history.ensure());
  await connection.begin();
  try {
    await attempt('write to the history table', () =>
      connection.write([
        history.insert({ file: name, group: 0 }),
        history.update([name], { group: 0 }),
        history.remove([name]),
      ]),
    );
    // Where a rollback does not take the table away, it must be known beforehand that a DROP will.
    await attempt('drop a table', () => connection.write([`DROP TABLE IF EXISTS ${sql}`]));
    await attempt('create a table', () => connection.write([`CREATE TABLE ${sql} (a int)`]));
    await attempt('alter a table', () => connection.write([`ALTER TABLE ${sql} ADD COLUMN b int`]));
  } finally {
    await connection.rollback();
    if (!connection.can.transactionalSchema) await connection.administer(`DROP TABLE IF EXISTS ${sql}`).catch(() => {});
  }
  return isNew;
}

/** Tests the connection and the user's rights, and creates the history table. */
export async function setup(context: Context, { create = false }: SetupOptions = {}): Promise<SetupResult> {
  announceTarget(context);
  const createdDatabase = await ensureDatabase(context, create);
  return withDatabase(context, { access: 'write' }, (database) =>
    withLock(database, async (run) => {
      await run.history.read();
      return {
        database: describeAddress(context.config.connection),
        createdDatabase,
        createdHistory: await assertRights(run),
      };
    }),
  );
}
