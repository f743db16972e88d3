// Writes a database's schema, rows and counters as an SQL script.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import type { Ddl } from '../engines/schema/catalogue.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import { insertsOf } from '../engines/schema/row-access.js';
import { MilepostError } from '../errors.js';
import { type Snapshot, takeSnapshot } from '../sample-rows/snapshot.js';
import { toSql } from '../schema/to-sql.js';
import type { LexerRules } from '../sql/lexer.js';

export interface DatabaseContents {
  model: SchemaModel;
  rows: Snapshot;
  /** The statements that set its counters, and whatever else is neither schema nor rows. */
  state: string[];
  /** The statements that go at the end of the script. */
  last?: string[];
  /** The original CREATE statements, on an engine that stores their text. */
  typed?: Record<'tables' | 'others', string[]>;
}

export function cannotReproduce(reasons: readonly string[], cause?: unknown): MilepostError {
  return new MilepostError('NOT_EXPRESSIBLE', ['A baseline cannot reproduce this database:', ...reasons].join('\n'), {
    hint: 'No file was written, and nothing was changed.',
    cause,
  });
}

/** Reads the rows to dump, including a hidden key such as SQLite's rowid. Throws if a table cannot be read. */
export async function readRows(connection: Connection, tables: readonly Table[]): Promise<Snapshot> {
  const { rows: access } = await catalogueFor(connection.dialect.name);
  const snapshot = await takeSnapshot(
    connection,
    tables.filter(access.holdsRows).map((table) => access.withHiddenKey?.(table) ?? table),
  );
  const unreadable = [...snapshot].flatMap(([label, found]) =>
    found.unreadable ? `the rows of ${label} cannot be read: ${found.unreadable}` : [],
  );
  if (unreadable.length > 0) throw cannotReproduce(unreadable);
  return snapshot;
}

/**
 * Returns the schema in the form closest to how the engine stores it. That is the original statements if the engine
 * keeps them. Otherwise the indexes and checks, which the model sorts by name, are put in the engine's order.
 */
export async function asStored(
  connection: Connection,
  model: SchemaModel,
): Promise<Pick<DatabaseContents, 'model' | 'typed'>> {
  const { read, typedStatements } = await catalogueFor(model.engine);
  if (typedStatements) return { model, typed: await typedStatements(connection, model) };
  const stored = new Map((await read(connection, 'tables')).tables.map((table) => [labelOf(table), table]));
  const inStoredOrder = <T extends { name?: string }>(parts: T[], order: T[] = []): T[] => {
    const place = ({ name }: T): number => order.findIndex((each) => each.name === name);
    return parts.toSorted((a, b) => place(a) - place(b));
  };
  const tables = model.tables.map((table) => {
    const { indexes, checks } = stored.get(labelOf(table)) ?? {};
    return { ...table, indexes: inStoredOrder(table.indexes, indexes), checks: inStoredOrder(table.checks, checks) };
  });
  return { model: { ...model, tables } };
}

/** Joins statements into one block of a script. Returns an empty list if there are no statements. */
export function blockOf(statements: readonly string[], ddl: Ddl): string[] {
  return statements.length > 0 ? [`${statements.map(ddl.terminated).join('\n')}\n`] : [];
}

export async function scriptOf(
  { model, rows, state, typed, last = [] }: DatabaseContents,
  rules: LexerRules,
): Promise<string> {
  const { ddl, rows: access } = await catalogueFor(model.engine);
  const inserts = [...rows.values()].flatMap(({ table, rows: all }) => {
    // A hidden key with the values 1, 2, 3 and so on is left out, because inserting the rows in order assigns the same
    // values.
    const isCounted =
      access.withHiddenKey &&
      !model.tables.some((each) => labelOf(each) === labelOf(table) && each.columns.length === table.columns.length) &&
      all.every(([key], i) => key === String(i + 1));
    return isCounted
      ? insertsOf(
          access,
          { ...table, columns: table.columns.slice(1) },
          all.map((row) => row.slice(1)),
        )
      : insertsOf(access, table, all);
  });
  const keysOff = inserts.length > 0 ? access.relaxing([]).beforeBegin : [];
  const data = inserts.length > 0 ? [...access.settings, ...inserts, ...access.usualSettings] : [];
  const block = (statements: string[]): string[] => blockOf(statements, ddl);
  const rest = typed
    ? [typed.tables, [...data, ...state], typed.others].flatMap(block)
    : [toSql(model, ddl, rules, [...data, ...state])];
  return [...block(keysOff), ...rest, ...block(last)].join('\n');
}
