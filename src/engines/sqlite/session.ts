import { pragmaOf, sqlite } from '../../sql/dialects/sqlite.js';
import type { Statement } from '../../sql/script.js';
import type { Row } from '../connection.js';
import type { Database } from './driver.js';

/** These are stored in the file, only report, or are reset apart. */
const NOT_SETTINGS = /^(journal_mode|auto_vacuum|page_size|wal_checkpoint|foreign_key)|_(info|xinfo|list|check)$/;

/** What a migration has left on the connection: pragmas, temporary objects and attached databases. */
export class Session {
  /** The pragmas that it changed, with their earlier values. */
  private readonly changed = new Map<string, unknown>();
  private readonly attached: string[];
  private readonly foreignKeys: unknown;
  private mayHaveObjects = false;

  constructor(private readonly db: Database) {
    this.attached = this.databases();
    this.foreignKeys = db.pragma('foreign_keys', { simple: true });
  }

  private databases(): string[] {
    return (this.db.pragma('database_list') as { name: string }[]).map(({ name }) => name);
  }

  hasChanged(pragma: string): boolean {
    return this.changed.has(pragma);
  }

  /** Sees a statement before it runs. */
  notice(statement: Statement): void {
    const { verb, text, effect } = statement;
    if (verb === 'ATTACH' || (verb === 'CREATE' && /temp/i.test(text))) this.mayHaveObjects = true;
    const pragma = verb === 'PRAGMA' && effect !== 'plain' ? pragmaOf(statement) : undefined;
    if (pragma?.value === undefined || !/^\w+$/.test(pragma.name)) return;
    if (this.changed.has(pragma.name) || NOT_SETTINGS.test(pragma.name)) return;
    this.changed.set(pragma.name, this.db.pragma(pragma.name, { simple: true }) ?? 0);
  }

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
    const objects = db.prepare<[], Row>(
      "SELECT type, name FROM temp.sqlite_schema WHERE type <> 'index' AND name NOT LIKE 'sqlite%'",
    );
    for (const { type, name } of objects.all())
      db.exec(`DROP ${type} IF EXISTS temp.${sqlite.quoteName(String(name))}`);
    if (db.inTransaction) return;
    for (const name of this.databases()) {
      if (name !== 'temp' && !this.attached.includes(name)) db.exec(`DETACH ${sqlite.quoteName(name)}`);
    }
    this.mayHaveObjects = false;
  }
}
