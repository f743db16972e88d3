// A database as a script: its schema, its rows and its counters.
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
  /** The statements that come after all others. */
  last?: string[];
  /** The schema's statements as they were typed, where the engine keeps them. */
  typed?: Record<'tables' | 'others', string[]>;
}

export function cannotReproduce(reasons: readonly string[], cause?: unknown): MilepostError {
  return new MilepostError('NOT_EXPRESSIBLE', ['A baseline cannot reproduce this database:', ...reasons].join('\n'), {
    hint: 'No file was written, and nothing was changed.',
    cause,
  });
}

/** Reads rows as a script must hold them, with any key that the engine keeps beside their columns. */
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

/** Gives a schema as close to the way that the engine holds it as can be. A model has its indexes in order of name. */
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

/** The statements as one paragraph of a script, or no paragraph if there are none. */
export function blockOf(statements: readonly string[], ddl: Ddl): string[] {
  return statements.length > 0 ? [`${statements.map(ddl.terminated).join('\n')}\n`] : [];
}

export async function scriptOf(
  { model, rows, state, typed, last = [] }: DatabaseContents,
  rules: LexerRules,
): Promise<string> {
  const { ddl, rows: access } = await catalogueFor(model.engine);
  const inserts = [...rows.values()].flatMap(({ table, rows: all }) => {
    // A hidden key that only counts the rows comes back by itself.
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
