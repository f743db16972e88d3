import type { Connection } from '../engines/connection.js';
import type { Migration } from '../migrations/migration.js';
import type { Statement } from '../sql/script.js';

/** Records the statements that a migration's code sends, since those cannot be read ahead. */
export class SentStatements {
  private recording?: Statement[];

  /** Gives a connection that behaves as `inner` does, and whose queries are recorded. */
  readonly wrapConnection = (inner: Connection): Connection => {
    const query: Connection['query'] = async (sent, statement, want) => {
      const result = await inner.query(sent, statement, want);
      this.recording?.push(statement);
      return result;
    };
    return new Proxy(inner, {
      get(_, name: keyof Connection) {
        const value = name === 'query' ? query : inner[name];
        return typeof value === 'function' ? value.bind(inner) : value;
      },
    });
  };

  /** Gives the migration to run in place of this one, and a list that has the statements of its latest up. */
  watch(migration: Migration): { watched: Migration; statements: readonly Statement[] } {
    const { up } = migration;
    if (up.kind === 'sql') return { watched: migration, statements: up.statements };
    const statements: Statement[] = [];
    const run = async (db: unknown): Promise<unknown> => {
      statements.length = 0;
      this.recording = statements;
      try {
        return await up.run(db);
      } finally {
        this.recording = undefined;
      }
    };
    return { watched: { ...migration, up: { ...up, run } }, statements };
  }
}
