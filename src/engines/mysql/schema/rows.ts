import { singleQuote } from '../../../sql/dialect.js';
import { DatabaseError } from '../../database-error.js';
import type { Column, Table } from '../../schema/model.js';
import { type Counter, type Literals, NULL, type RowAccess, valuesClause } from '../../schema/row-access.js';
import { shortestFloat } from '../values.js';
import { clauses } from './ddl.js';
import { rowsOf, showCreate } from './queries.js';

const { name: quote } = clauses;
const BYTES = /^(\w*blob|(var)?binary|(multi)?(point|linestring|polygon)|geom\w+|vector)\b/;
const NUMBER = /^(\w*int|decimal|float|double|bit|year)\b/;
const NEXT_VALUE = /^\(?nextval\((.*?)\)\)?$/i;

/**
 * A backslash depends on the mode, and a control character may not survive an editor, so such text is given as bytes.
 */
function text(value: string): string {
  return /[\\\0\r]/.test(value) ? `_utf8mb4 X'${Buffer.from(value).toString('hex')}'` : singleQuote(value);
}

function asBytes({ name, type }: Column): string {
  const column = quote(name);
  if (BYTES.test(type)) return `CAST(${column} AS BINARY)`;
  // FLOAT prints only six digits, and ZEROFILL pads.
  if (NUMBER.test(type))
    return `CAST(${column} + ${/^(float|double)/.test(type) ? '0e0' : '0'} AS CHAR CHARACTER SET ascii)`;
  const seconds = `UNIX_TIMESTAMP(${column})`;
  const inUtc = `'1970-01-01 00:00:00' + INTERVAL ${seconds} SECOND`;
  const utf8 = (value: string): string => `CONVERT(${value} USING utf8mb4)`;
  return type.startsWith('timestamp') ? `IF(${seconds} > 0, ${utf8(inUtc)}, ${utf8(column)})` : utf8(column);
}

function literalOf({ type }: Column, hex: string): string {
  if (hex === '-') return NULL;
  if (BYTES.test(type)) return `X'${hex.toLowerCase()}'`;
  const value = Buffer.from(hex, 'hex').toString();
  if (type.startsWith('float')) return String(shortestFloat(Number(value)));
  return NUMBER.test(type) ? value : text(value);
}

export const rows: RowAccess = {
  async read(connection, tables) {
    const found = tables.map((): Literals[] => []);
    // A value that is too long for a packet becomes NULL, and so makes the whole row NULL.
    const cell = (column: Column): string => `IF(ISNULL(CONCAT(${quote(column.name)})), '-', HEX(${asBytes(column)}))`;
    const selects = tables.map(
      (table, i) =>
        `SELECT ${i} AS i, CONCAT(${table.columns.map(cell).join(", ',', ")}) AS cells FROM ${quote(table.name)}`,
    );
    if (selects.length === 0) return found;
    for (const { i, cells } of (await connection.select(selects.join(' UNION ALL '))).rows) {
      const { name, columns } = tables[Number(i)] as Table;
      if (cells === null)
        throw new DatabaseError(`A row of ${name} is longer than half of max_allowed_packet.`, 'other');
      const parts = String(cells).split(',');
      found[Number(i)]?.push(columns.map((column, c) => literalOf(column, parts[c] ?? '')));
    }
    return found;
  },

  text,
  bytes: (hex) => `X'${hex}'`,
  settings: [
    "SET @mode_before = @@sql_mode, @zone_before = @@time_zone, sql_mode = 'NO_AUTO_VALUE_ON_ZERO,STRICT_ALL_TABLES', time_zone = '+00:00'",
  ],
  usualSettings: ['SET sql_mode = @mode_before, time_zone = @zone_before'],

  async stateOf(connection, model, only) {
    const counted = (only ?? model.tables).filter(({ columns }) => columns.some(({ autoIncrement }) => autoIncrement));
    // MySQL 8 answers from a cache in information_schema.
    const shown = await showCreate(
      connection,
      counted.map(({ name }) => `TABLE ${quote(name)}`),
      'as-utf8',
    );
    const state = counted.flatMap(({ name }, i) => {
      const next = /^\) ENGINE=\w+ AUTO_INCREMENT=(\d+)/m.exec(String((shown[i] as Buffer[])[1]))?.[1];
      return next ? `ALTER TABLE ${quote(name)} AUTO_INCREMENT = ${next}` : [];
    });
    for (const { name } of only ? [] : model.fingerprints.filter(({ kind }) => kind === 'sequence')) {
      const [{ next } = {}] = await rowsOf(connection, `SELECT CAST(NEXTVAL(${quote(name)}) AS CHAR) AS next`);
      state.push(`ALTER SEQUENCE ${quote(name)} RESTART WITH ${next}`);
    }
    return state;
  },

  insert: (table, columns, values) =>
    `INSERT INTO ${quote(table.name)} ${clauses.names(columns)} ${valuesClause(values)}`,
  holdsRows: ({ options }) => !/^(MRG_MyISAM|BLACKHOLE|FEDERATED|CONNECT|SPIDER)$/i.test(options.engine ?? ''),
  emptying: (tables) => ['DELETE FROM', 'TRUNCATE'].map((verb) => tables.map(({ name }) => `${verb} ${quote(name)}`)),
  relaxing: () => ({
    beforeBegin: [],
    afterBegin: ['SET foreign_key_checks = 0, sql_safe_updates = 0'],
    beforeCommit: [],
  }),

  async counters(connection, tables) {
    const counters: Counter[] = [];
    for (const table of tables) {
      for (const column of table.columns) {
        const sequence = NEXT_VALUE.exec(column.default ?? '')?.[1];
        if (!sequence) continue;
        // The sequence's own table shows only the end of its cache, so the next value has to be drawn.
        const { rows: drawn } = await connection.select(`SELECT CAST(NEXTVAL(${sequence}) AS CHAR) AS next`);
        counters.push({
          table,
          column: column.name,
          next: BigInt(String(drawn[0]?.next)),
          passing: (value) => `DO SETVAL(${sequence}, ${value})`,
        });
      }
    }
    return counters;
  },
};
