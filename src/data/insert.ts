import type { Row } from '../engines/connection.js';
import { originOf } from '../sql/inexact.js';
import { compile, join, misuse, raw, type Sql, sql } from '../sql/tag.js';
import { chunksOf } from './chunks.js';
import type { Mapping } from './mapping.js';
import type { Session } from './session.js';
import { keyText } from './stored-values.js';
import type { InsertOptions } from './types.js';

type Upsert = Exclude<InsertOptions['onConflict'], string | undefined>;

/** MySQL would take any list of columns, and insert the duplicates. */
async function assertUnique(session: Session, name: string, key: readonly string[]): Promise<void> {
  const schema = await session.schema();
  if (!schema.hasTable(name)) return;
  const { primaryKey, indexes } = schema.getTable(name);
  const sorted = (columns: readonly string[]): string =>
    columns
      .map((column) => column.toLowerCase())
      .sort()
      .join();
  if (
    [primaryKey, ...indexes.filter(({ unique }) => unique)].some(
      (unique) => unique && sorted(unique.columns) === sorted(key),
    )
  )
    return;
  throw misuse(`The table "${name}" has no unique key on (${key.join(', ')}).`);
}

function valueToStore(row: Row, column: string): unknown {
  const value = row[column];
  return originOf(row, column)?.stored ?? (Array.isArray(value) ? sql.json(value) : value);
}

function statementFor(
  { dialect }: Session,
  table: Sql,
  rows: readonly Row[],
  onConflict: InsertOptions['onConflict'],
): Sql {
  const columns = Object.keys(rows[0] ?? {});
  if (columns.length === 0) return sql`INSERT INTO ${table} ${raw(dialect.defaultRow)}`;
  const tuple = (row: Row): Sql =>
    sql`(${join(
      columns.map((column) => valueToStore(row, column)),
      ', ',
    )})`;
  const { key = [], update = columns.filter((column) => !key.includes(column)) } =
    typeof onConflict === 'object' ? onConflict : { update: [] };
  const absent = [...key, ...update].find((column) => !columns.includes(column));
  if (absent) throw misuse(`onConflict names "${absent}", which a row does not have.`);
  const conflict = onConflict === undefined ? '' : ` ${dialect.onConflict(key, update, columns[0] ?? '')}`;
  return sql`INSERT INTO ${table} (${join(
    columns.map((column) => sql.id(column)),
    ', ',
  )}) VALUES ${join(rows.map(tuple), ', ')}${raw(conflict)}`;
}

/** Rows may have different columns; each gets the table's defaults for the rest. */
export async function insertRows(
  session: Session,
  name: string,
  given: readonly object[],
  { onConflict }: InsertOptions = {},
  table = sql.id(...name.split('.')),
): Promise<void> {
  const rows = given as Row[];
  const upsert = typeof onConflict === 'object' ? (onConflict as Upsert) : undefined;
  if (onConflict !== undefined && onConflict !== 'ignore' && !(Array.isArray(upsert?.key) && upsert.key.length > 0)) {
    throw misuse("onConflict is 'ignore', or { key: [...], update: [...] }.");
  }
  rows.forEach((row, i) => {
    if (typeof row !== 'object' || row === null) throw misuse(`Row ${i + 1} is not an object.`);
    for (const column in row)
      if (row[column] === undefined)
        throw misuse(`"${column}" is undefined in row ${i + 1}. Pass null for NULL, or leave it out for the default.`);
  });
  if (upsert) await assertUnique(session, name, upsert.key);
  let seen = new Set<string>();
  const cuts = (row: Row, run: readonly Row[]): boolean => {
    const [first = {}] = run;
    const columns = Object.keys(row);
    if (
      columns.length === 0 ||
      columns.length !== Object.keys(first).length ||
      !columns.every((column) => column in first)
    )
      return true;
    if (!upsert) return false;
    // PostgreSQL refuses to update a row twice in one statement.
    const keyOf = (of: Row): string => keyText(upsert.key.map((column) => of[column]));
    if (run.length === 1) seen = new Set([keyOf(first)]);
    const repeats = seen.has(keyOf(row));
    seen.add(keyOf(row));
    return repeats;
  };
  await session
    .sendAll(
      chunksOf(rows, Object.values, cuts).map((chunk) =>
        compile(statementFor(session, table, chunk, onConflict), undefined, session.dialect),
      ),
    )
    .catch((error) => {
      if (upsert && session.dialect.isOtherConflict?.(error))
        error.message = `A row conflicts on another unique key than (${upsert.key.join(', ')}).`;
      throw error;
    });
}

/** Inserts one row, and gives the values of its primary key, which the database may have chosen. */
export async function insertReturningKey(session: Session, { id, key, name }: Mapping, row: Row): Promise<unknown[]> {
  const statement = statementFor(session, id, [row], undefined);
  if (session.channel.database.connection.can.returning) {
    const [stored] = (
      await session.send(
        sql`${statement} RETURNING ${join(
          key.map((field) => field.id),
          ', ',
        )}`,
      )
    ).rows;
    return key.map(({ column }) => stored?.[column.name]);
  }
  const unknown = key.find(({ column }) => !(column.name in row) && !column.autoIncrement);
  if (unknown)
    throw misuse(
      `This server cannot tell which "${unknown.path}" it gives a new row of "${name}". Give it a value, or insert [row].`,
    );
  const { insertId } = await session.send(statement, 'effect');
  // A counter takes 0, like NULL, for a request to choose.
  return key.map(({ column }) => (column.autoIncrement && insertId) || row[column.name]);
}
