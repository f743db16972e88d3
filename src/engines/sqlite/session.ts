import { pragmaOf, sqlite } from '../../sql/dialects/sqlite.js';
import type { Statement } from '../../sql/script.js';
import type { Row } from '../connection.js';
import type { Database } from './driver.js';

/**
 * These pragmas are not set back one by one: they are stored in the file, only report something, or are handled below.
 */
const NOT_SETTINGS = /^(journal_mode|auto_vacuum|page_size|wal_checkpoint|foreign_key)|_(info|xinfo|list|check)$/;

/** Keeps track of what a migration has left on the connection: pragmas, temporary objects and attached databases. */
export class Session {
  /** The pragmas that the migration has changed, with their earlier values. */
  private readonly changed = new Map<string, unknown>();
  private readonly foreignKeys: unknown;
  private mayHaveObjects = false;
  /** Whether any statement may have left something that only a new connection is sure to be rid of. */
  hasTraces = false;

  constructor(private readonly db: Database) {
    this.foreignKeys = db.pragma('foreign_keys', { simple: true });
  }

  /** Runs writes of ours, which a migration's `PRAGMA query_only` must not stop. */
  asWriter<T>(work: () => T): T {
    if (!this.changed.has('query_only')) return work();
    const asked = this.db.pragma('query_only', { simple: true });
    this.db.pragma(`query_only = ${this.changed.get('query_only')}`);
    try {
      return work();
    } finally {
      this.db.pragma(`query_only = ${asked}`);
    }
  }

  /** Looks at a statement before it runs. */
  notice(statement: Statement): void {
    const { verb, text, effect } = statement;
    this.mayHaveObjects ||= verb === 'CREATE' && /temp/i.test(text);
    this.hasTraces ||= this.mayHaveObjects || verb === 'ATTACH' || verb === 'DETACH' || verb === 'PRAGMA';
    const pragma = verb === 'PRAGMA' && effect !== 'plain' ? pragmaOf(statement) : undefined;
    if (pragma?.value === undefined || !/^\w+$/.test(pragma.name)) return;
    if (this.changed.has(pragma.name) || NOT_SETTINGS.test(pragma.name)) return;
    this.changed.set(pragma.name, this.db.pragma(pragma.name, { simple: true }) ?? 0);
  }

  /**
   * Takes back what can be taken back in place. That is all that an open transaction allows, and some pragmas hold for
   * the whole process.
   */
  reset(): void {
    const { db, changed } = this;
    // A dump adds virtual tables by writing to the schema, which this connection then has to read again.
    if (changed.has('writable_schema')) db.pragma('writable_schema = RESET');
    for (const [name, value] of changed) db.pragma(`${name} = ${sqlite.quoteText(String(value))}`);
    changed.clear();
    if (this.mayHaveObjects) this.dropObjects();
    db.exec(`PRAGMA foreign_keys = ${this.foreignKeys}`);
  }

  private dropObjects(): void {
    const { db } = this;
    const objects = db.prepare<Row>(
      "SELECT type, name FROM temp.sqlite_schema WHERE type <> 'index' AND name NOT LIKE 'sqlite%'",
    );
    for (const { type, name } of objects.all())
      db.exec(`DROP ${type} IF EXISTS temp.${sqlite.quoteName(String(name))}`);
    this.mayHaveObjects = false;
  }
}
