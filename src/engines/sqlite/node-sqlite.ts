// Makes the runtime's own `node:sqlite` behave as better-sqlite3 does, in its values and in its errors.
import { isUint8Array } from '../../realms.js';
import { sqlite } from '../../sql/dialects/sqlite.js';
import { tokensOf } from '../../sql/tokens.js';
import type { Database, OpenOptions, Prepared } from './driver.js';

interface NodeStatement {
  readonly sourceSQL: string;
  readonly expandedSQL: string;
  columns(): { name: string; type: string | null }[];
  setReadBigInts(on: boolean): void;
  setReturnArrays(on: boolean): void;
  run(...values: unknown[]): { changes: number | bigint; lastInsertRowid: number | bigint };
  get(...values: unknown[]): unknown[] | undefined;
  all(...values: unknown[]): unknown[][];
}

interface NodeDatabase {
  readonly isOpen: boolean;
  readonly isTransaction: boolean;
  prepare(text: string): NodeStatement;
  exec(text: string): void;
  function(name: string, options: object, run: (...values: unknown[]) => unknown): void;
  enableDefensive?(on: boolean): void;
  close(): void;
}

export interface NodeSqlite {
  DatabaseSync: new (path: string, options: object) => NodeDatabase;
  StatementSync?: { prototype: Partial<NodeStatement> };
}

/** SQLite's result codes, from 1 on. */
const RESULT_CODES =
  'ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB';
/** The second byte of a result code says which of these it is, from 1 on. */
const EXTENDED_CODES: Record<string, string> = {
  BUSY: 'RECOVERY SNAPSHOT TIMEOUT',
  READONLY: 'RECOVERY CANTLOCK ROLLBACK DBMOVED CANTINIT DIRECTORY',
  CONSTRAINT: 'CHECK COMMITHOOK FOREIGNKEY FUNCTION NOTNULL PRIMARYKEY TRIGGER UNIQUE VTAB ROWID PINNED DATATYPE',
};
const WRITING_VERBS = ['INSERT', 'REPLACE', 'UPDATE', 'DELETE', 'WITH'];

/** Gives a failure the name of SQLite's result code as its `code`, such as SQLITE_CONSTRAINT_UNIQUE. */
function withNamedCode<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const { errcode } = error as { errcode?: unknown };
    if (typeof errcode !== 'number') throw error;
    const primary = RESULT_CODES.split(' ')[(errcode & 255) - 1] ?? 'ERROR';
    const extended = EXTENDED_CODES[primary]?.split(' ')[(errcode >> 8) - 1];
    throw Object.assign(error as Error, { code: `SQLITE_${primary}${extended ? `_${extended}` : ''}` });
  }
}

/** The keys of the first tokens of a text, without semicolons. */
function keysOf(text: string, limit?: number): string[] {
  return tokensOf({ text, rules: sqlite.rules }, limit).flatMap(({ key }) => (key === ';' ? [] : key));
}

class Statement<Result> implements Prepared<Result> {
  readonly reader: boolean;
  readonly readonly: boolean;
  private readonly statement: NodeStatement;
  private readonly parameters: number;
  private shape: 'object' | 'array' | 'value' = 'object';
  private hasBigInts = false;

  constructor(db: NodeDatabase, text: string) {
    // Deno crashes on an empty statement, and every runtime ignores what follows the first.
    const keys = keysOf(text);
    if (keys.length === 0) throw new RangeError('The supplied SQL string contains no statements');
    const statement = withNamedCode(() => db.prepare(text));
    const { sourceSQL, expandedSQL } = statement;
    if (keysOf(text.slice(sourceSQL.length)).length > 0)
      throw new RangeError('The supplied SQL string contains more than one statement');
    statement.setReadBigInts(true);
    statement.setReturnArrays(true);
    this.statement = statement;
    // Before any value is bound, the expanded text has a NULL in the place of each parameter.
    this.parameters = expandedSQL.split('NULL').length - sourceSQL.split('NULL').length;
    this.reader = statement.columns().length > 0;
    this.readonly = this.reader ? !keys.includes('RETURNING') : !WRITING_VERBS.includes(keys[0] as string);
  }

  private call<T>(given: unknown[], run: (values: unknown[]) => T): T {
    const values = given.flat();
    // `node:sqlite` would take a missing value for NULL.
    if (values.length < this.parameters) throw new RangeError('Too few parameter values were provided');
    return withNamedCode(() => run(values));
  }

  private shaped(rows: unknown[][]): Result[] {
    for (const row of rows) {
      for (const [i, value] of row.entries()) {
        if (typeof value === 'bigint' && !this.hasBigInts) row[i] = Number(value);
        else if (isUint8Array(value)) row[i] = Buffer.from(value.buffer, value.byteOffset, value.length);
      }
    }
    if (this.shape !== 'object') return (this.shape === 'array' ? rows : rows.map(([value]) => value)) as Result[];
    const columns = this.columns();
    return rows.map((row) => Object.fromEntries(columns.map(({ name }, i) => [name, row[i]])) as Result);
  }

  columns(): { name: string; type: string | null }[] {
    return this.statement.columns();
  }

  safeIntegers(): this {
    this.hasBigInts = true;
    return this;
  }

  raw(): this {
    this.shape = 'array';
    return this;
  }

  pluck(): this {
    this.shape = 'value';
    return this;
  }

  run(...given: unknown[]): { changes: number; lastInsertRowid: number | bigint } {
    const { changes, lastInsertRowid } = this.call(given, (values) => this.statement.run(...values));
    // After a statement that writes no rows, SQLite still gives the count of the last one that did.
    return { changes: this.readonly ? 0 : Number(changes), lastInsertRowid };
  }

  get(...given: unknown[]): Result | undefined {
    const row = this.call(given, (values) => this.statement.get(...values));
    return row && this.shaped([row])[0];
  }

  all(...given: unknown[]): Result[] {
    return this.shaped(this.call(given, (values) => this.statement.all(...values)));
  }
}

/** Before Node 22.16, the module cannot tell a column's type or whether a transaction is open. */
export function isComplete(module: NodeSqlite): boolean {
  return typeof module.StatementSync?.prototype.setReturnArrays === 'function';
}

export function openWithNodeSqlite({ DatabaseSync }: NodeSqlite, path: string, options: OpenOptions): Database {
  const db = withNamedCode(() => new DatabaseSync(path, { readOnly: options.readonly ?? false }));
  db.exec(`PRAGMA busy_timeout = ${options.timeout ?? 5000}`);
  return {
    get open() {
      return db.isOpen;
    },
    get inTransaction() {
      return db.isOpen && db.isTransaction;
    },
    prepare: (text) => new Statement(db, text),
    exec: (text) => withNamedCode(() => db.exec(text)),
    pragma(text, settings) {
      const statement = new Statement(db, `PRAGMA ${text}`);
      return settings?.simple ? statement.pluck().all()[0] : statement.all();
    },
    function: (name, settings, run) => db.function(name, settings, run),
    unsafeMode: (on) => db.enableDefensive?.(!on),
    close() {
      if (db.isOpen) db.close();
    },
  };
}
