import { singleQuote } from '../../../sql/dialect.js';
import type { Column } from '../../schema/model.js';
import { type Literals, type RowAccess, valuesClause } from '../../schema/row-access.js';
import { clauses } from './ddl.js';

const { name: quote } = clauses;

/** quote() ends a text at a NUL, and a carriage return may not survive an editor, so such text is given as bytes. */
function asLiteral({ name }: Column, i: number): string {
  const column = quote(name);
  return `CASE WHEN typeof(${column}) = 'text' AND (instr(${column}, char(0)) OR instr(${column}, char(13)))
    THEN 'CAST(X''' || hex(${column}) || ''' AS TEXT)' ELSE quote(${column}) END AS c${i}`;
}

export const rows: RowAccess = {
  async read(connection, tables) {
    const found: Literals[][] = [];
    for (const { name, columns } of tables) {
      const result = await connection.select(`SELECT ${columns.map(asLiteral)} FROM main.${quote(name)}`);
      found.push(result.rows.map((row) => columns.map((_, i) => String(row[`c${i}`]))));
    }
    return found;
  },

  text: singleQuote,
  bytes: (hex) => `X'${hex}'`,
  settings: [],
  // OR ABORT overrules a conflict clause that would drop or replace rows in silence.
  insert: (table, columns, values) =>
    `INSERT OR ABORT INTO ${quote(table.name)} ${clauses.names(columns)} ${valuesClause(values)}`,
  holdsRows: ({ options: { using }, columns }) =>
    using === undefined || (columns.length > 0 && !/^\w+vocab\b|\bcontent\s*=/i.test(using)),
  emptying: (tables) => [tables.map(({ name }) => `DELETE FROM ${quote(name)}`)],
  relaxing: () => ({ beforeBegin: ['PRAGMA foreign_keys = OFF'], afterBegin: [], beforeCommit: [] }),
  counters: async () => [],
};
