import type { Statement } from '../../sql/script.js';
import { type Access, type Connected, type Context, withConnection } from '../context.js';
import { History } from './history.js';

/** A connection to the target, with its history. */
export interface Database extends Connected {
  history: History;
  /** On a scratch database, this throws for a statement that must not run there. */
  screen?(statement: Statement): void;
}

export function withDatabase<T>(
  context: Context,
  access: Access,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  const { migrationsTable, timezone } = context.config;
  return withConnection(context, access, async (connected) => {
    const table = await connected.connection.storage.locate(migrationsTable);
    return work({
      ...connected,
      history: new History(connected.connection, table, migrationsTable, timezone, context.emit),
    });
  });
}
