import type { Row } from '../engines/connection.js';
import { type Column, labelOf, type Table } from '../engines/schema/model.js';
import { isDate, isUint8Array } from '../realms.js';
import type { Dialect } from '../sql/dialect.js';
import { hasInexactValues, originOf, put } from '../sql/inexact.js';
import { isSql, misuse, type Sql, sql } from '../sql/tag.js';
import { Float, readDateTime, readJson, writeJson } from '../sql/values.js';
import { didYouMean } from '../text/nearest.js';
import type { Converter, TableOptions } from './types.js';

/** A column, and where its value stands in a row's object. */
export interface Field {
  column: Column;
  id: Sql;
  /** With `inner`, the property of a nested value. */
  property: string;
  inner?: string;
  /** `address.city`, or just the property. */
  path: string;
  read?(stored: unknown): unknown;
  write?(value: unknown): unknown;
}

function builtIn(kind: string, { normalType }: Column): Pick<Field, 'read' | 'write'> {
  if (kind === 'json')
    return { read: normalType === 'json' ? undefined : (stored) => readJson(String(stored)), write: writeJson };
  if (kind === 'boolean') {
    const read = (stored: unknown): boolean => {
      const text = String(isUint8Array(stored) ? stored[0] : stored);
      if (/^(1|t|true|y|yes|0|f|false|n|no)$/i.test(text)) return /^[1ty]/i.test(text);
      throw misuse(`"${text}" is not a boolean.`);
    };
    return {
      read,
      write: normalType === 'boolean' ? undefined : (value) => (typeof value === 'boolean' ? Number(value) : value),
    };
  }
  if (kind !== 'date') throw misuse(`A converter is 'json', 'boolean', 'date' or { read, write }, not "${kind}".`);
  const read = (stored: unknown): Date => {
    const date = typeof stored === 'string' ? readDateTime(stored) : stored;
    if (isDate(date)) return date;
    // A number could be seconds or milliseconds.
    throw misuse(`"${stored}" is not a date. For another form, give a converter of your own.`);
  };
  const write = (value: unknown): unknown =>
    !isDate(value) || normalType === 'datetime'
      ? value
      : value.toISOString().slice(0, normalType === 'date' ? 10 : undefined);
  return { read, write };
}

function camelCased(name: string): string {
  return (name === name.toUpperCase() ? name.toLowerCase() : name).replace(/(?<=[^_])_+(.)/g, (_, letter: string) =>
    letter.toUpperCase(),
  );
}

function fieldOf(column: Column, { camelCase, columns = {}, nested = {}, convert = {} }: TableOptions<never>): Field {
  const spell = camelCase ? camelCased : (name: string): string => name;
  const explicit = Object.keys(columns).find((property) => columns[property] === column.name);
  const group = explicit ? undefined : Object.entries(nested).find(([, prefix]) => column.name.startsWith(prefix));
  const [property, inner] = group
    ? [group[0], spell(column.name.slice(group[1].length))]
    : [explicit ?? spell(column.name)];
  const path = inner === undefined ? property : `${property}.${inner}`;
  const given = [path, column.name].find((key) => Object.hasOwn(convert, key));
  const converter = given === undefined ? column.normalType === 'json' && 'json' : convert[given];
  const { read, write } =
    typeof converter === 'string'
      ? builtIn(converter, column)
      : ((converter || {}) as Partial<Converter> as Pick<Field, 'read' | 'write'>);
  return { column, id: sql.id(column.name), property, inner, path, read, write };
}

/** Translates between a table's stored rows and the objects that a migration works with. */
export class Mapping {
  readonly fields: Field[];
  readonly name: string;
  readonly id: Sql;
  private readonly byPath = new Map<string, Field>();
  private readonly groups: Set<string>;

  constructor(
    readonly table: Table,
    options: TableOptions<never>,
    readonly dialect: Dialect,
  ) {
    this.name = labelOf(table);
    this.id = table.schema ? sql.id(table.schema, table.name) : sql.id(table.name);
    this.fields = table.columns.map((column) => fieldOf(column, options));
    this.groups = new Set(this.fields.filter(({ inner }) => inner !== undefined).map(({ property }) => property));
    for (const field of this.fields) {
      if (this.byPath.has(field.path) || this.groups.has(field.path))
        throw misuse(`Two columns of "${this.name}" would both be "${field.path}".`);
      this.byPath.set(field.path, field);
    }
    for (const name of [...Object.values(options.columns ?? {}), ...Object.keys(options.convert ?? {})]) {
      if (!table.columns.some((column) => column.name === name)) this.field(name);
    }
  }

  field(path: string): Field {
    const field = this.byPath.get(path);
    if (field) return field;
    throw Object.assign(misuse(`The table "${this.name}" has no property "${path}".`), {
      hint: didYouMean(path, [...this.byPath.keys()]),
    });
  }

  fieldsOf(columns: readonly string[]): Field[] {
    return columns.map((name) => this.fields.find(({ column }) => column.name === name) ?? this.field(name));
  }

  get key(): Field[] {
    if (!this.table.primaryKey) throw misuse(`The table "${this.name}" has no primary key.`);
    return this.fieldsOf(this.table.primaryKey.columns);
  }

  isGroup(property: string): boolean {
    return this.groups.has(property);
  }

  /** Whether a row's object may have this property. */
  has(property: string): boolean {
    return this.byPath.has(property) || this.groups.has(property);
  }

  decode({ read }: Field, stored: unknown): unknown {
    return read && stored !== null ? read(stored) : stored;
  }

  encode({ write, path, column }: Field, value: unknown): unknown {
    if (value === undefined) throw misuse(`"${path}" of "${this.name}" is undefined. Use null for NULL.`);
    const stored = write && value !== null && !isSql(value) ? write(value) : value;
    if (typeof stored === 'number' && Math.abs(stored) === Infinity && column.normalType === 'float')
      return new Float(stored);
    return isDate(stored) && column.normalType === 'date' ? stored.toISOString().slice(0, 10) : stored;
  }

  /** Whether a column's values must go through Math.fround before they are compared with it. */
  isNarrowFloat({ column }: Field): boolean {
    return this.dialect.widensFloats === true && /^float(?!\()/.test(column.type);
  }

  toObject(stored: Row): Row {
    const object: Row = {};
    for (const field of this.fields) {
      const value = this.decode(field, stored[field.column.name]);
      if (field.inner === undefined) object[field.property] = value;
      else object[field.property] = Object.assign(object[field.property] ?? {}, { [field.inner]: value });
    }
    if (!hasInexactValues(stored)) return object;
    for (const { column, property, inner, read } of this.fields) {
      const origin = read ? undefined : originOf(stored, column.name);
      if (origin) put(inner === undefined ? object : (object[property] as Row), inner ?? property, origin);
    }
    return object;
  }

  /** What an inexact value of a fetched row was read from, unless the column is of another kind than that one. */
  storedIn(object: object, { column, property, inner, write }: Field): unknown {
    const owner = inner === undefined ? object : (object as Row)[property];
    const stored = owner ? originOf(owner, inner ?? property)?.stored : undefined;
    const fits =
      write === writeJson
        ? !(stored instanceof Float)
        : typeof stored !== 'string' && !write && column.normalType !== 'text';
    return fits ? stored : undefined;
  }

  valueIn(object: Row, { property, inner }: Field): unknown {
    const value = object[property];
    return inner === undefined || value === null ? value : (value as Row | undefined)?.[inner];
  }

  /** The fields that an object gives a value, each with that value. */
  entriesOf(object: object): [Field, unknown][] {
    return Object.entries(object).flatMap(([property, value]): [Field, unknown][] => {
      if (!this.groups.has(property)) return [[this.field(property), value]];
      if (value === null || value === undefined)
        return this.fields.filter((field) => field.property === property).map((field) => [field, value]);
      return Object.entries(value).map(([inner, each]) => [this.field(`${property}.${inner}`), each]);
    });
  }
}
