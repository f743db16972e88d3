import { doubleQuote } from '../../../sql/dialect.js';
import { postgres } from '../../../sql/dialects/postgres.js';
import type { Ddl } from '../../schema/catalogue.js';
import { clausesWith, tableBody, words } from '../../schema/clauses.js';
import type { Member } from '../../schema/creation-order.js';
import { type Column, keyOf, type Named, type SchemaModel, type Table } from '../../schema/model.js';
import { withRoutinesAhead } from './routines-ahead.js';

const RESERVED = new Set(
  `all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case cast char character check coalesce collate
  collation column concurrently constraint create cross current_catalog current_date current_role current_schema current_time
  current_timestamp current_user dec decimal default deferrable desc distinct do else end except exclude exists extract false fetch float for foreign freeze from full grant
  greatest group grouping having ilike in initially inner inout int integer intersect interval into is isnull join json lateral leading least left like limit localtime
  localtimestamp national natural nchar none normalize not notnull null nullif numeric offset on only or order out outer overlaps overlay placing position precision primary real references
  returning right row select session_user setof similar smallint some substring symmetric system_user table tablesample then time timestamp to trailing treat trim true union unique user
  using values varchar variadic verbose when where window with json_array json_arrayagg json_exists json_object json_objectagg json_query json_scalar
  json_serialize json_table json_value merge_action xmlattributes xmlconcat xmlelement xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize
  xmltable`.split(/\s+/),
);
const SERIALS: Record<string, string> = { smallint: 'smallserial', integer: 'serial', bigint: 'bigserial' };
/** The options of a table that are not storage parameters. */
export const STRUCTURAL = [
  'unlogged',
  'partitionBy',
  'partitionOf',
  'bound',
  'inherits',
  'rowSecurity',
  'forceRowSecurity',
  'replicaIdentity',
];

export const clauses = clausesWith((name) =>
  /^[a-z_][a-z\d_]*$/.test(name) && !RESERVED.has(name) ? name : doubleQuote(name),
);
const { qualified } = clauses;

/** The name that the server would give a column's sequence; undefined if it would have to shorten it. */
export function usualSequence(table: Named, column: string): string | undefined {
  const name = `${table.name}_${column}_seq`;
  return Buffer.byteLength(name) > 63 ? undefined : name;
}

export function sequenceOf(table: Named, column: Column): string {
  return qualified({ schema: table.schema, name: column.sequence ?? usualSequence(table, column.name) ?? '' });
}

export function nextValue(table: Named, column: Column): string {
  return `nextval(${postgres.quoteText(sequenceOf(table, column))}::regclass)`;
}

export function identityClause(table: Named, column: Column): string {
  const options = words(column.sequence && `SEQUENCE NAME ${sequenceOf(table, column)}`, column.sequenceOptions);
  return words(`GENERATED ${column.identity} AS IDENTITY`, options && `(${options})`);
}

/** The statements around a counter column that the word `serial` cannot express. */
export function ownSequence(table: Named, column: Column): { create: string; own: string } {
  const sequence = sequenceOf(table, column);
  const type = /^AS /.test(column.sequenceOptions ?? '') || !SERIALS[column.type] ? '' : `AS ${column.type}`;
  return {
    create: words(`CREATE SEQUENCE ${sequence}`, type, column.sequenceOptions),
    own: `ALTER SEQUENCE ${sequence} OWNED BY ${qualified(table)}.${clauses.name(column.name)}`,
  };
}

export function needsOwnSequence({
  autoIncrement,
  identity,
  sequence,
  sequenceOptions,
  type,
  nullable,
}: Column): boolean {
  return autoIncrement && !identity && Boolean(sequence || sequenceOptions || nullable || !SERIALS[type]);
}

export function columnDefinition(table: Named, column: Column): string {
  const name = clauses.name(column.name);
  if (column.autoIncrement && !column.identity && !needsOwnSequence(column)) return `${name} ${SERIALS[column.type]}`;
  const value = needsOwnSequence(column) ? nextValue(table, column) : column.default;
  return words(
    name,
    column.type,
    column.collation && `COLLATE ${column.collation}`,
    !column.nullable && !column.identity && 'NOT NULL',
    value !== null && `DEFAULT ${value}`,
    column.identity && identityClause(table, column),
    column.generated &&
      words(`GENERATED ALWAYS AS (${column.generated.expression})`, column.generated.stored && 'STORED'),
  );
}

export function commentOn(reference: string, comment: string | undefined): string {
  return `COMMENT ON ${reference} IS ${comment === undefined ? 'NULL' : postgres.quoteText(comment)}`;
}

export function primaryKeyClause({ name, keys, options }: NonNullable<Table['primaryKey']>): string {
  return clauses.constraint(name, words(`PRIMARY KEY (${keys})`, options));
}

export function storageParameter(key: string, value: string): string {
  return `${key} = ${postgres.quoteText(value)}`;
}

/** Gives the statements for the ways in which a child's inherited columns differ from its parent's. */
function overrides(table: Table, model: SchemaModel): string[] {
  const parents = model.tables.filter((parent) => table.dependsOn.includes(keyOf('table', parent)));
  return table.columns.flatMap((column) => {
    const parent = column.inherited && parents.find(({ columns }) => columns.some(({ name }) => name === column.name));
    const original = parent?.columns.find(({ name }) => name === column.name);
    if (!parent || !original) return [];
    const alter = `ALTER TABLE ONLY ${qualified(table)} ALTER COLUMN ${clauses.name(column.name)}`;
    const handedDown = original.autoIncrement && !original.identity ? nextValue(parent, original) : original.default;
    const value = column.default === null ? 'DROP DEFAULT' : `SET DEFAULT ${column.default}`;
    return [
      column.default !== handedDown && `${alter} ${value}`,
      original.nullable && !column.nullable && `${alter} SET NOT NULL`,
    ].filter((each) => each !== false);
  });
}

/** What a member brings that default privileges apply to: the kind as they name it, and the object as GRANT does. */
function targetsOf({ kind, object }: Member): [kind: string, on: string][] {
  if (kind === 'table') {
    const counters = object.columns.filter(({ autoIncrement }) => autoIncrement);
    return [
      ['TABLES', `TABLE ${qualified(object)}`],
      ...counters.map((column): [string, string] => ['SEQUENCES', `SEQUENCE ${sequenceOf(object, column)}`]),
    ];
  }
  if (kind === 'view' || kind === 'materialized view') return [['TABLES', `TABLE ${qualified(object)}`]];
  if (kind === 'sequence') return [['SEQUENCES', object.reference]];
  return kind === 'routine' && !object.reference.startsWith('AGGREGATE') ? [['FUNCTIONS', object.reference]] : [];
}

export const ddl: Ddl = {
  // A routine's body may name a table that comes later.
  preamble: (objects) =>
    objects.some((object) => object.arguments !== undefined) ? ['SET check_function_bodies = false'] : [],

  stringSettings: (script, { backslashEscapes }) =>
    backslashEscapes && script.includes('\\') ? ['SET standard_conforming_strings = on'] : [],

  breakCircles: withRoutinesAhead,

  createTable(table, model) {
    const { options, primaryKey } = table;
    const name = qualified(table);
    const columns = table.columns.filter(({ inherited }) => !inherited);
    const sequences = columns.filter(needsOwnSequence).map((column) => ownSequence(table, column));
    // Inside CREATE TABLE, NOT VALID would be ignored.
    const unchecked = table.checks.filter((check) => check.options?.includes('NOT VALID'));
    const lines = [
      ...columns.map((column) => columnDefinition(table, column)),
      ...(primaryKey ? [primaryKeyClause(primaryKey)] : []),
      ...table.indexes.flatMap((index) => (index.constraint ? clauses.constraint(index.name, index.constraint) : [])),
      ...table.checks.filter((check) => !unchecked.includes(check)).map(clauses.check),
    ];
    const parameters = Object.entries(options)
      .filter(([key]) => !STRUCTURAL.includes(key))
      .map(([key, value]) => storageParameter(key, value));
    const create = words(
      `CREATE ${options.unlogged ? 'UNLOGGED ' : ''}TABLE ${name}`,
      options.partitionOf && `PARTITION OF ${options.partitionOf}`,
      (lines.length > 0 || !options.partitionOf) && tableBody(lines),
      options.bound,
      options.inherits && `INHERITS (${options.inherits})`,
      options.partitionBy && `PARTITION BY ${options.partitionBy}`,
      parameters.length > 0 && `WITH (${parameters.join(', ')})`,
    );
    const alterations = [
      ...unchecked.map((check) => `ADD ${clauses.check(check)}`),
      options.rowSecurity && 'ENABLE ROW LEVEL SECURITY',
      options.forceRowSecurity && 'FORCE ROW LEVEL SECURITY',
      options.replicaIdentity && `REPLICA IDENTITY ${options.replicaIdentity}`,
    ];
    return [
      ...sequences.map((sequence) => sequence.create),
      create,
      ...sequences.map((sequence) => sequence.own),
      ...overrides(table, model),
      ...table.indexes.filter(({ constraint }) => !constraint).map((index) => ddl.createIndex(table, index)),
      ...alterations.flatMap((alteration) => (alteration ? `ALTER TABLE ${name} ${alteration}` : [])),
      ...(table.comment === undefined ? [] : [commentOn(`TABLE ${name}`, table.comment)]),
      ...table.columns.flatMap((column) =>
        column.comment === undefined ? [] : commentOn(`COLUMN ${name}.${clauses.name(column.name)}`, column.comment),
      ),
    ];
  },

  addForeignKey: (table, key) => `ALTER TABLE ${qualified(table)} ADD ${clauses.foreignKey(key)}`,

  createIndex: (table, { name = '', unique, method, keys, options, where }) =>
    words(
      'CREATE',
      unique && 'UNIQUE',
      `INDEX ${clauses.name(name)} ON ${qualified(table)}`,
      method && `USING ${method}`,
      `(${keys})`,
      options,
      where && `WHERE ${where}`,
    ),

  createObject: (object) => [
    object.sql,
    ...(object.indexes ?? []).map((index) => ddl.createIndex(object, index)),
    ...(object.comment === undefined ? [] : [commentOn(object.reference, object.comment)]),
  ],

  setOwner: ({ kind, object }) =>
    `ALTER ${kind === 'table' ? `TABLE ${qualified(object)}` : object.reference} OWNER TO ${object.owner ?? 'CURRENT_USER'}`,

  // A platform sets its default privileges before any script runs.
  undoDefaults(member, { grants: all = [] }) {
    const { schema = 'public', grants = [] } = member.object;
    return targetsOf(member).flatMap(([kind, on]) =>
      all.flatMap(({ on: covered, to, privileges, usual, defaults }) => {
        if (
          !defaults ||
          defaults.role ||
          covered !== kind ||
          (defaults.schema ?? clauses.name(schema)) !== clauses.name(schema)
        )
          return [];
        const held = grants.find((grant) => grant.to === to && grant.on === on && !grant.column)?.privileges ?? [];
        const isLacking = privileges.some((privilege) => !usual.includes(privilege) && !held.includes(privilege));
        // The owner, and PUBLIC for a function, hold their privileges without a grant being listed.
        const holdsAnyway =
          to === (member.object.owner ?? defaults.runner) || (to === 'PUBLIC' && kind === 'FUNCTIONS');
        return isLacking && !holdsAnyway ? `REVOKE ALL ON ${on} FROM ${to}` : [];
      }),
    );
  },

  terminated: (statement) => `${statement};`,
};
