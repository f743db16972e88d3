import { postgres } from '../../../sql/dialects/postgres.js';
import type { Row } from '../../connection.js';
import { creationOrder } from '../../schema/creation-order.js';
import type { Column, Table } from '../../schema/model.js';
import { type Literals, NULL, type RowAccess, valuesClause } from '../../schema/row-access.js';
import { clauses, sequenceOf } from './ddl.js';
import { PRINT_SETTINGS } from './schema-queries.js';

const { name: quote, qualified } = clauses;
const { quoteText } = postgres;

/** The sequences that columns draw from: by an identity, or by a default. */
const COUNTERS = `SELECT nullif(n.nspname, current_schema()) AS schema, c.relname AS name, a.attname AS column,
    s.seqrelid::regclass::text AS sequence, s.seqincrement::text AS step, u.is_part
  FROM (SELECT objid AS sequence, refobjid AS relation, refobjsubid AS number, false AS is_part FROM pg_depend
      WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass AND deptype = 'i'
    UNION ALL SELECT d.refobjid, v.adrelid, v.adnum, pg_get_expr(v.adbin, v.adrelid) !~ '^nextval[(][^()]*[)]$' FROM pg_attrdef v
      JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = v.oid AND d.refclassid = 'pg_class'::regclass) u
  JOIN pg_sequence s ON s.seqrelid = u.sequence JOIN pg_class c ON c.oid = u.relation
  JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = u.number
  WHERE s.seqincrement > 0 AND NOT s.seqcycle ORDER BY 1, 2, 3`;

/** Money prints by the locale, and a number does not. */
function asText({ name, type }: Column): string {
  return `${quote(name)}${type === 'money' ? '::numeric' : type === 'money[]' ? '::numeric[]' : ''}::text`;
}

function literalOf({ type }: Column, text: string | null): string {
  if (text === null) return NULL;
  if (type === 'boolean') return text.toUpperCase();
  if (type === 'money[]') return `${quoteText(text)}::numeric[]`;
  const isNumber = /^(smallint|integer|bigint|money|numeric(\(.*\))?)$/.test(type) && /^-?[\d.]+$/.test(text);
  return isNumber ? text : quoteText(text);
}

function only(table: Table): string {
  return `${table.options.partitionBy ? '' : 'ONLY '}${qualified(table)}`;
}

export const rows: RowAccess = {
  async read(connection, tables) {
    const found = tables.map((): Literals[] => []);
    const selects = tables.map(
      (table, i) =>
        `SELECT ${i} AS i, to_json(ARRAY[${table.columns.map(asText).map((text) => `${text} COLLATE "C"`)}]::text[]) AS cells FROM ${only(table)}`,
    );
    if (selects.length === 0) return found;
    for (const { i, cells } of (await connection.select(`${PRINT_SETTINGS} ${selects.join(' UNION ALL ')}`)).rows) {
      const { columns } = tables[Number(i)] as Table;
      found[Number(i)]?.push(columns.map((column, c) => literalOf(column, (cells as (string | null)[])[c] ?? null)));
    }
    return found;
  },

  text: quoteText,
  bytes: (hex) => quoteText(`\\x${hex}`),
  settings: ['SET array_nulls = on', 'SET xmloption = content'],
  usualSettings: [],

  async stateOf(connection, model, only) {
    const counters = (only ?? model.tables).flatMap((table) =>
      table.columns.flatMap((column) => (column.autoIncrement && !column.inherited ? sequenceOf(table, column) : [])),
    );
    const isDrawnFrom = (name: string): boolean =>
      !only ||
      only.some(({ columns }) => columns.some((column) => column.default?.includes(`nextval(${quoteText(name)}`)));
    const sequences = [...counters, ...model.sequences.map(qualified).filter(isDrawnFrom)];
    const moved = sequences.map(
      (name, i) => `SELECT ${i} AS i, last_value::text AS value, is_called FROM ${name}, pg_sequence
      WHERE seqrelid = ${quoteText(name)}::regclass AND (is_called OR last_value <> seqstart)`,
    );
    const views = creationOrder(model).flatMap(({ kind, object }) =>
      kind === 'materialized view' ? qualified(object) : [],
    );
    const filled = views.map(
      (name, i) => `SELECT ${i} AS i, relispopulated FROM pg_class WHERE oid = ${quoteText(name)}::regclass`,
    );
    const all = async (selects: string[]): Promise<Row[]> =>
      selects.length > 0 ? (await connection.select(`${selects.join(' UNION ALL ')} ORDER BY 1`)).rows : [];
    return [
      ...(await all(moved)).map(
        ({ i, value, is_called }) => `SELECT setval(${quoteText(sequences[Number(i)] ?? '')}, ${value}, ${is_called})`,
      ),
      ...(await all(filled)).map(
        ({ i, relispopulated }) =>
          `REFRESH MATERIALIZED VIEW ${views[Number(i)]}${relispopulated ? '' : ' WITH NO DATA'}`,
      ),
    ];
  },

  insert(table, columns, values) {
    const overrides = table.columns.some(({ identity }) => identity === 'ALWAYS') ? ' OVERRIDING SYSTEM VALUE' : '';
    if (columns.length === 0) return `INSERT INTO ${qualified(table)} SELECT FROM generate_series(1, ${values.length})`;
    return `INSERT INTO ${qualified(table)} ${clauses.names(columns)}${overrides} ${valuesClause(values)}`;
  },

  holdsRows: ({ options }) => !options.partitionBy,

  // Keys are checked when a statement ends, so one statement can empty parents and children in any order.
  emptying: (tables) => [
    [`WITH ${tables.map((table, i) => `d${i} AS (DELETE FROM ${only(table)})`).join(', ')} SELECT`],
    [`TRUNCATE ${tables.map(only).join(', ')} CASCADE`],
  ],

  // Only a superuser may switch keys off, but a table's owner may defer them.
  relaxing(keys) {
    const rigid = keys.filter(([, { options }]) => !options?.includes('DEFERRABLE'));
    const altered = (how: string): string[] =>
      rigid.map(([table, { name = '' }]) => `ALTER TABLE ${qualified(table)} ALTER CONSTRAINT ${quote(name)} ${how}`);
    const deferred = keys.map(
      ([{ schema }, { name = '' }]) => `SET CONSTRAINTS ${qualified({ schema, name })} DEFERRED`,
    );
    const checkNow = 'SET CONSTRAINTS ALL IMMEDIATE';
    return {
      beforeBegin: [],
      afterBegin: [...altered('DEFERRABLE'), checkNow, ...deferred],
      beforeCommit: keys.length > 0 ? [checkNow, ...altered('NOT DEFERRABLE')] : [],
    };
  },

  async counters(connection) {
    const found = (await connection.select(COUNTERS)).rows;
    if (found.length === 0) return [];
    const states = await connection.select(
      `${found.map(({ sequence, step }, i) => `SELECT ${i} AS i, (last_value::numeric + is_called::int * ${step})::text AS next FROM ${sequence}`).join(' UNION ALL ')} ORDER BY 1`,
    );
    return found.map(({ schema, name, column, sequence, is_part }, i) => ({
      table: { schema: (schema as string | null) ?? undefined, name: String(name) },
      column: String(column),
      isPart: is_part === true,
      next: BigInt(String(states.rows[i]?.next)),
      passing: (value) => `SELECT pg_catalog.setval(${quoteText(String(sequence))}, ${value})`,
    }));
  },
};
