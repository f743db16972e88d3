import type { Connection } from '../engines/connection.js';
import type { Action, Migration } from '../migrations/migration.js';
import type { Statement } from '../sql/script.js';

/** Records the statements that a migration's code sends, since those cannot be read ahead. */
export class SentStatements {
  private recording?: Statement[];

  /** Gives a connection that behaves as `inner` does, and whose queries are recorded. */
  readonly wrapConnection = (inner: Connection): Connection => {
    const query: Connection['query'] = async (sent, statement, want) => {
      const result = await inner.query(sent, statement, want);
      // A watcher of the replay sends queries of its own meanwhile, which come from no module.
      if (statement.script.moduleSource !== undefined) this.recording?.push(statement);
      return result;
    };
    return new Proxy(inner, {
      get(_, name: keyof Connection) {
        const value = name === 'query' ? query : inner[name];
        return typeof value === 'function' ? value.bind(inner) : value;
      },
    });
  };

  private watchAction(action: Action): [Action, readonly Statement[]] {
    if (action.kind === 'sql') return [action, action.statements];
    const statements: Statement[] = [];
    const run = async (db: unknown): Promise<unknown> => {
      statements.length = 0;
      this.recording = statements;
      try {
        return await action.run(db);
      } finally {
        this.recording = undefined;
      }
    };
    return [{ ...action, run }, statements];
  }

  /** Gives the migration to run in place of this one, and lists that have the statements of its latest up and down. */
  watch(migration: Migration): { watched: Migration } & Record<'statements' | 'downStatements', readonly Statement[]> {
    const [up, statements] = this.watchAction(migration.up);
    const [down, downStatements = []] = migration.down ? this.watchAction(migration.down) : [];
    return { watched: { ...migration, up, down }, statements, downStatements };
  }
}
