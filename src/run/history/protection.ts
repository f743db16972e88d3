// The mark by which a database says that it is protected, whatever address or settings it is reached by.
import { createHash } from 'node:crypto';
import type { Connection } from '../../engines/connection.js';
import { messageOf } from '../../errors.js';
import type { Database } from './database.js';
import { PROTECTION_ROW } from './history-record.js';
import { deleteRow, insertFirstRow } from './row-changes.js';

/** Stored in users' databases: what it names must never change. */
const ALGORITHM = 'identity1';

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 24);
}

/** The database's identity as the mark stores it: `identity1:<cluster>:<name>,<name>`. */
async function checksumOfIdentity({ storage }: Connection): Promise<string> {
  const { cluster, names } = await storage.identity();
  return [ALGORITHM, cluster === undefined ? '' : digest(cluster), names.map(digest).join(',')].join(':');
}

/** Whether a mark with this checksum was made for this very database. Where that cannot be told, it holds. */
export async function markHolds(connection: Connection, stored: string): Promise<boolean> {
  const [algorithm, cluster, names = ''] = stored.split(':');
  if (algorithm !== ALGORITHM) return true;
  const [, ownCluster, ownNames = ''] = (await checksumOfIdentity(connection)).split(':');
  if (cluster && ownCluster && cluster !== ownCluster) return false;
  return names.split(',').some((name) => ownNames.split(',').includes(name));
}

/** Call `history.read` first. */
export async function isMarked({ history, connection }: Database): Promise<boolean> {
  const mark = history.recordOf(PROTECTION_ROW);
  return mark !== undefined && markHolds(connection, mark.checksum ?? '');
}

/** Call `history.read` first, under the lock. */
export async function mark({ history, connection, runner }: Database): Promise<void> {
  const checksum = await checksumOfIdentity(connection);
  if (history.recordOf(PROTECTION_ROW)?.checksum === checksum) return;
  await history.ensureBasics();
  const row = { file: PROTECTION_ROW, name: 'This database is protected', group: 0, checksum, committedBy: runner };
  await history.write([deleteRow(row), insertFirstRow(row)]);
}

export async function unmark({ history }: Database): Promise<void> {
  if (history.recordOf(PROTECTION_ROW)) await history.write([deleteRow({ file: PROTECTION_ROW })]);
}

/** Marks the database if the settings call it protected. A user who may not write gets a warning, and goes on. */
export async function markIfProtected(database: Database): Promise<void> {
  if (!database.config.protected) return;
  await mark(database).catch(async (error) => {
    if (database.signal.aborted || error?.code === 'LOCK_LOST') throw error;
    await database.connection.rollback();
    database.emit({ type: 'warning', message: `The database could not be marked as protected: ${messageOf(error)}` });
  });
}
