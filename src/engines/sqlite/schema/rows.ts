import { MilepostError } from '../../../errors.js';
import { singleQuote } from '../../../sql/dialect.js';
import type { Column } from '../../schema/model.js';
import { type Literals, type RowAccess, valuesClause } from '../../schema/row-access.js';
import { clauses } from './ddl.js';

const { name: quote } = clauses;

/**
 * quote() ends a text at a NUL, a carriage return may not survive an editor, and the driver replaces what is not UTF-8.
 * Such text is given as bytes.
 */
function asLiteral({ name }: Column, i: number): string {
  const column = quote(name);
  const isOdd = `instr(${column}, char(0)) OR instr(${column}, char(13)) OR ${column} GLOB '*' || char(65533) || '*'`;
  return `CASE WHEN typeof(${column}) = 'text' AND (${isOdd})
    THEN 'CAST(X''' || hex(${column}) || ''' AS TEXT)' ELSE quote(${column}) END AS c${i}`;
}

export const rows: RowAccess = {
  async read(connection, tables) {
    const found: Literals[][] = [];
    for (const { name, columns } of tables) {
      const result = await connection.select(`SELECT ${columns.map(asLiteral)} FROM main.${quote(name)} NOT INDEXED`);
      found.push(result.rows.map((row) => columns.map((_, i) => String(row[`c${i}`]))));
    }
    return found;
  },

  text: singleQuote,
  bytes: (hex) => `X'${hex}'`,
  settings: [],
  usualSettings: [],

  // Full-text tables and applications refer to rows by their ids.
  withHiddenKey(table) {
    const { columns, options } = table;
    const hasOwn =
      options.withoutRowid ||
      /^rtree/i.test(options.using ?? '') ||
      columns.some(({ name, autoIncrement }) => autoIncrement || /^rowid$/i.test(name));
    const rowid: Column = {
      name: 'rowid',
      type: 'integer',
      normalType: 'integer',
      nullable: false,
      default: null,
      autoIncrement: false,
    };
    return hasOwn ? table : { ...table, columns: [rowid, ...columns] };
  },

  async stateOf(connection, model, only) {
    const first = async (query: string): Promise<unknown> =>
      Object.values((await connection.select(query)).rows[0] ?? {})[0];
    const state: string[] = [];
    for (const { name } of (only ?? model.tables).filter(({ options }) => options.autoincrement)) {
      const row = `sqlite_sequence WHERE name = ${singleQuote(name)}`;
      const last = await first(`SELECT seq FROM ${row}`);
      if (last !== undefined)
        state.push(`DELETE FROM ${row}`, `INSERT INTO sqlite_sequence VALUES (${singleQuote(name)}, ${last})`);
    }
    for (const { name, options } of model.tables.filter((table) => /^fts5/i.test(table.options.using ?? ''))) {
      const [table, into] = [quote(name), `INSERT INTO ${quote(name)} (${quote(name)}`];
      for (const { k, v } of (
        await connection.select(
          `SELECT quote(k) AS k, quote(v) AS v FROM ${quote(`${name}_config`)} WHERE k <> 'version'`,
        )
      ).rows)
        state.push(`${into}, rank) VALUES (${k}, ${v})`);
      const isWanted = (only ?? model.tables).some((each) => each.name === name);
      if (
        isWanted &&
        /\bcontent\s*=\s*(''|"")/i.test(options.using ?? '') &&
        (await first(`SELECT 1 FROM ${table} LIMIT 1`))
      )
        throw new MilepostError(
          'NOT_EXPRESSIBLE',
          `The rows of ${name} cannot be copied: it indexes text without keeping it.`,
        );
      // The triggers that fill the index of another table's content are made after the rows.
      if (/\bcontent\s*=\s*(?!''|"")\S/i.test(options.using ?? '') && (await first(`SELECT 1 FROM ${table} LIMIT 1`)))
        state.push(`${into}) VALUES ('rebuild')`);
    }
    for (const pragma of ['user_version', 'application_id']) {
      const value = await first(`PRAGMA ${pragma}`);
      if (value !== 0) state.push(`PRAGMA ${pragma} = ${value}`);
    }
    return state;
  },

  // OR ABORT overrules a conflict clause that would drop or replace rows in silence.
  insert: (table, columns, values) =>
    `INSERT OR ABORT INTO ${quote(table.name)} ${clauses.names(columns)} ${valuesClause(values)}`,
  holdsRows: ({ options: { using }, columns }) =>
    using === undefined || (columns.length > 0 && !/^\w+vocab\b|\bcontent\s*=/i.test(using)),
  emptying: (tables) => [tables.map(({ name }) => `DELETE FROM ${quote(name)}`)],
  relaxing: () => ({ beforeBegin: ['PRAGMA foreign_keys = OFF'], afterBegin: [], beforeCommit: [] }),
  counters: async () => [],
};
