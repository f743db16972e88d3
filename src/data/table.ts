import type { Row } from '../engines/connection.js';
import { isPlainObject } from '../realms.js';
import type { Schema } from '../schema/schema.js';
import { copyOfRow } from '../sql/inexact.js';
import { isSql, join, misuse, raw, sql } from '../sql/tag.js';
import { readDateTime, readInteger } from '../sql/values.js';
import { didYouMean } from '../text/nearest.js';
import { walk } from './batches.js';
import { amongKeys, conditionOf, operand, orderAndLimit, ordered } from './criteria.js';
import { insertReturningKey, insertRows } from './insert.js';
import type { Field, Mapping } from './mapping.js';
import { Reader } from './reader.js';
import type { Session } from './session.js';
import type { TableRequest } from './table-request.js';
import type { AggregateOptions, BatchOptions, Criteria, FindOptions, InsertOptions } from './types.js';
import { Writer } from './writer.js';

const FUNCTIONS = ['sum', 'avg', 'min', 'max'] as const;

/** A misspelt `where` would mean all rows. */
function assertKnown(options: object, known: readonly string[]): void {
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray) throw Object.assign(misuse(`There is no option "${stray}".`), { hint: didYouMean(stray, known) });
}

/** The methods of `db.table()`, for the table as one reading of the schema found it. */
class OpenTable {
  private readonly reader: Reader;
  private readonly writer: Writer;
  private readonly mapping: Mapping;

  constructor(
    private readonly session: Session,
    readonly schema: Schema,
    request: TableRequest,
  ) {
    assertKnown(request.options, ['camelCase', 'columns', 'nested', 'convert', 'beforeWrite', 'validate']);
    this.reader = new Reader(session, schema, request);
    this.mapping = this.reader.mapping;
    this.writer = new Writer(session, this.mapping, request.options);
  }

  async get(given: unknown, options: Pick<FindOptions, 'with'> = {}): Promise<Row | undefined> {
    const { mapping } = this;
    const { key } = mapping;
    const isByName = isPlainObject(given);
    const values = isByName
      ? key.map((field) => mapping.valueIn(given as Row, field))
      : Array.isArray(given)
        ? given
        : [given];
    if (values.length !== key.length)
      throw misuse(`The primary key of "${mapping.name}" is (${key.map(({ path }) => path).join(', ')}).`);
    const [found] = await this.reader.fetch(
      amongKeys(key, [key.map((field, i) => operand(mapping, field, values[i]))]),
      raw(''),
      options.with,
    );
    return found?.object;
  }

  async find(where: Criteria = {}, options: FindOptions = {}): Promise<Row[]> {
    assertKnown(options, ['orderBy', 'limit', 'offset', 'with']);
    return (
      await this.reader.fetch(conditionOf(this.mapping, where), orderAndLimit(this.mapping, options), options.with)
    ).map(({ object }) => object);
  }

  async count(where: Criteria = {}): Promise<number> {
    return (await this.aggregate({ where }))[0]?.count as number;
  }

  /** Engines give a sum or an average in different types, and SQLite gives a minimum in none. */
  private total(name: (typeof FUNCTIONS)[number], field: Field, value: unknown): unknown {
    const { normalType } = field.column;
    if (value === null) return null;
    if (name === 'avg') return Number(value);
    if (name === 'sum') return normalType === 'integer' && typeof value === 'string' ? readInteger(value) : value;
    return this.mapping.decode(
      field,
      normalType === 'datetime' && typeof value === 'string' ? readDateTime(value) : value,
    );
  }

  async aggregate(options: AggregateOptions): Promise<Row[]> {
    assertKnown(options, ['where', 'groupBy', ...FUNCTIONS]);
    const { mapping } = this;
    const groups = [options.groupBy ?? []].flat().map((path) => mapping.field(path));
    const asked = FUNCTIONS.flatMap((name) =>
      options[name] === undefined ? [] : { name, field: mapping.field(options[name]) },
    );
    const calls = asked.map(
      ({ name, field }) =>
        sql`${raw(name)}(${field.id}${raw(name === 'avg' && this.session.dialect.roundsAverages ? ' * 1e0' : '')})`,
    );
    const selected = [...groups.map(({ id }) => id), raw('count(*)'), ...calls].map(
      (each, i) => sql`${each} AS ${sql.id(`_${i}`)}`,
    );
    const grouping =
      groups.length > 0
        ? sql` GROUP BY ${join(
            groups.map(({ id }) => id),
            ', ',
          )} ORDER BY ${join(
            groups.map((field) => ordered(field)),
            ', ',
          )}`
        : raw('');
    const { rows } = await this.session.send(
      sql`SELECT ${join(selected, ', ')} FROM ${mapping.id} WHERE ${conditionOf(mapping, options.where ?? {})}${grouping}`,
    );
    return rows.map((row) => ({
      ...Object.fromEntries(groups.map((field, i) => [field.path, mapping.decode(field, row[`_${i}`])])),
      count: row[`_${groups.length}`],
      ...Object.fromEntries(
        asked.map(({ name, field }, i) => [name, this.total(name, field, row[`_${groups.length + 1 + i}`])]),
      ),
    }));
  }

  async insert(given: object | object[], { onConflict }: InsertOptions = {}): Promise<Row | undefined> {
    const { mapping, writer, session } = this;
    const rows = [given].flat().map(copyOfRow);
    if (writer.checksRows)
      for (const [i, row] of rows.entries()) await writer.prepare(row, 'insert', `New row ${i + 1}`);
    const stored = rows.map((row) => writer.toStored(row));
    const columns = (paths: readonly string[]): string[] => paths.map((path) => mapping.field(path).column.name);
    const conflict =
      typeof onConflict === 'object'
        ? { key: columns(onConflict.key), update: onConflict.update && columns(onConflict.update) }
        : onConflict;
    const [only = {}] = stored;
    if (Array.isArray(given) || onConflict || !mapping.table.primaryKey) {
      await insertRows(session, mapping.name, stored, { onConflict: conflict }, mapping.id);
      return Array.isArray(given) ? undefined : rows[0];
    }
    const key = await insertReturningKey(session, mapping, only);
    return (await this.reader.fetch(amongKeys(mapping.key, [key]), raw('')))[0]?.object;
  }

  async update(where: Criteria, changes: object): Promise<number> {
    const { mapping, writer, session } = this;
    const condition = conditionOf(mapping, where);
    const entries = mapping.entriesOf(changes);
    if (entries.length === 0) throw misuse('update() got no changes.');
    if (!writer.checksRows) {
      const assignments = entries.map(([field, value]) => sql`${field.id} = ${mapping.encode(field, value)}`);
      return (await session.send(sql`UPDATE ${mapping.id} SET ${join(assignments, ', ')} WHERE ${condition}`))
        .affectedRows;
    }
    if (entries.some(([, value]) => isSql(value)))
      throw misuse('A sql`…` value cannot pass through beforeWrite or validate.');
    // The hook and the validation need whole rows.
    const rows = await this.find(where);
    for (const row of rows)
      for (const [{ property, inner }, value] of entries)
        Object.assign(inner === undefined ? row : (row[property] as Row), { [inner ?? property]: value });
    await writer.save(rows);
    return rows.length;
  }

  async delete(where: Criteria): Promise<number> {
    return (await this.session.send(sql`DELETE FROM ${this.mapping.id} WHERE ${conditionOf(this.mapping, where)}`))
      .affectedRows;
  }

  save(rows: Row | Row[]): Promise<number> {
    return this.writer.save(Array.isArray(rows) ? rows : [rows]);
  }

  eachBatch(options: BatchOptions, work: (rows: Row[]) => unknown): Promise<void> {
    if (typeof work !== 'function') throw misuse('eachBatch() takes its options first, and then a function.');
    assertKnown(options, ['size', 'where', 'with', 'pause']);
    return walk(this.session, this.reader, options, work);
  }
}

const opened = new WeakMap<TableRequest, OpenTable>();

/** The table as it is now. */
export async function openTable(session: Session, request: TableRequest): Promise<OpenTable> {
  const schema = await session.schema();
  const known = opened.get(request);
  const table = known?.schema === schema ? known : new OpenTable(session, schema, request);
  opened.set(request, table);
  return table;
}
