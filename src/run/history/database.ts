import type { Statement } from '../../sql/script.js';
import { type Access, type Connected, type Context, withConnection } from '../context.js';
import { History } from './history.js';

/** A connection to the target, with its history. */
export interface Database extends Connected {
  history: History;
  /** On a scratch database, this throws for a statement that must not run there. */
  screen?(statement: Statement): void;
}

export async function databaseOf(connected: Connected): Promise<Database> {
  const { connection, config, emit } = connected;
  const table = await connection.storage.locate(config.migrationsTable);
  return { ...connected, history: new History(connection, table, config.migrationsTable, config.timezone, emit) };
}

export function withDatabase<T>(
  context: Context,
  access: Access,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  return withConnection(context, access, async (connected) => work(await databaseOf(connected)));
}
