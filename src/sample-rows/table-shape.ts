// Collects from the schema model the types and constraints that a table's rows must satisfy.

import type { Samples, SampleValue } from '../config/samples.js';
import {
  type Column,
  type ForeignKey,
  labelOf,
  normalTypeOf,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../engines/schema/model.js';
import type { Literals } from '../engines/schema/row-access.js';
import type { Dialect } from '../sql/dialect.js';
import type { LexerRules } from '../sql/lexer.js';
import { commaSeparated, mentionsName, TokenReader, textOf, tokensOf, unquote } from '../sql/tokens.js';
import { type Constant, constantsIn, listedFor } from './conditions.js';
import type { MigrationHints } from './migration-hints.js';
import { mostRowsOf, samplesOfColumn } from './samples-setting.js';
import { type Snapshot, tuplesOf } from './snapshot.js';
import { ancestorsOf, withPartitionParents } from './table-order.js';
import { formatOf } from './text-formats.js';
import { daysAfter, type ValueSpec } from './value-spec.js';

export interface Field extends ValueSpec {
  nullable: boolean;
  /** Whether the column gets its values from auto-increment or from a sequence. */
  isCounter: boolean;
  /** The constants that appear in the column's checks and in its default. */
  constants: Constant[];
  /** The values that some row should have, such as an enum's labels. */
  listed: Constant[];
  /** The values that the migration searches for in this column. */
  searched: Constant[];
  /** Whether `samples` says that the column holds nothing but its `listed` values and NULL. */
  holdsOnlyListed: boolean;
}

/** A constraint's columns, and the texts by which an error message of the engine may identify the constraint. */
interface ConstraintColumns {
  identifiers: string[];
  columns: string[];
}

export interface TableShape {
  table: Table;
  fields: Field[];
  uniqueKeys: string[][];
  foreignKeys: ForeignKey[];
  /** For each foreign key, the rows that migrations have stored in its parent. */
  seededParents: Literals[][];
  rules: ConstraintColumns[];
  /** How many sample rows `samples` leaves room for, if it limits them. */
  room?: number;
  /** The number of the first row to be made. It is above 0 if the table has sample rows already. */
  firstIndex: number;
  /** Whether rows with extreme values are planned too. */
  hasExtremes: boolean;
}

/** What decides a table's rows, apart from the schema. */
export interface Circumstances {
  hints: MigrationHints;
  samples: Samples;
  tableNumber: number;
  /** The rows that migrations have stored. */
  present: Snapshot;
  /** All rows of the database, if it has sample rows already. */
  carried?: Snapshot;
  extreme?: boolean;
}

function objectNamed(objects: readonly SchemaObject[], type: string): SchemaObject | undefined {
  return objects.find((object) => labelOf(object) === type.replaceAll('"', ''));
}

/** Follows a type through its domains. Returns those domains, the outermost first, and the base type. */
function resolveDomains(type: string, model: SchemaModel): { domains: SchemaObject[]; base: string } {
  const object = objectNamed(model.domains, type);
  if (!object?.domain) return { domains: [], base: type };
  const { domains, base } = resolveDomains(object.domain.base.replace(/ COLLATE .*/, ''), model);
  return { domains: [object, ...domains], base };
}

function valueSpecFor(
  column: Pick<Column, 'name' | 'type'>,
  shared: Pick<ValueSpec, 'position' | 'isId' | 'tableNumber' | 'longest' | 'hasWideIntegers' | 'srid'>,
  model: SchemaModel,
  rules: LexerRules,
): ValueSpec {
  const { base } = resolveDomains(column.type, model);
  const labels =
    objectNamed(model.enums, base)?.values ??
    (normalTypeOf(base) === 'enum' ? constantsIn({ text: base, rules }).map(({ text }) => text) : undefined);
  const normalType = labels
    ? 'enum'
    : shared.hasWideIntegers && normalTypeOf(base) === 'other'
      ? 'text'
      : normalTypeOf(base);
  const element =
    normalType === 'array'
      ? valueSpecFor({ ...column, type: base.replace(/(\[\])+$/, '') }, shared, model, rules)
      : undefined;
  const composite = objectNamed(model.types, base);
  const attributes =
    composite &&
    attributesOf(composite, rules).map((attribute, i) =>
      valueSpecFor(attribute, { ...shared, position: shared.position + i }, model, rules),
    );
  return {
    ...shared,
    name: column.name,
    type: base.toLowerCase(),
    normalType,
    labels: labels ?? [],
    element,
    attributes,
  };
}

function attributesOf({ sql }: SchemaObject, rules: LexerRules): Pick<Column, 'name' | 'type'>[] {
  const reader = TokenReader.of({ text: sql, rules });
  reader.seek('AS');
  return commaSeparated(reader.group()).flatMap(([name, ...type]) =>
    name ? { name: unquote(name), type: textOf(type).replace(/ COLLATE .*/, '') } : [],
  );
}

function constantOf(value: SampleValue, { normalType }: ValueSpec): Constant {
  const isFlag = typeof value === 'boolean' && (normalType === 'boolean' || normalType === 'integer');
  return { kind: 'string', text: String(isFlag ? Number(value) : value) };
}

/** Returns one value inside each partition, for engines such as MySQL on which partitions are not separate tables. */
function withinPartitions(
  { options: { partitioning = '' } }: Table,
  { name, normalType }: ValueSpec,
  rules: LexerRules,
): Constant[] {
  const [by = '', ...rest] = partitioning.split(/\bVALUES\b/);
  if (!mentionsName(by.replace(/\(PARTITION .*/s, ''), name)) return [];
  return rest.flatMap((bound) =>
    constantsIn({ text: bound.replace(/\).*/s, ''), rules })
      .slice(0, 1)
      .map(({ kind, text }): Constant => {
        const isTime = normalType === 'date' || normalType === 'datetime';
        if (/^\s*IN\b/.test(bound)) return { kind, text: isTime && kind === 'number' ? `${text}-06-15` : text };
        if (kind === 'number')
          return isTime
            ? { kind: 'string', text: `${Number(text) - 1}-06-15` }
            : { kind, text: String(Number(text) - 1) };
        return { kind, text: (isTime && daysAfter(text, -1)) || text.slice(0, -1) };
      }),
  );
}

export function shapeOf(
  table: Table,
  model: SchemaModel,
  dialect: Dialect,
  { hints, samples, tableNumber, present, carried, extreme }: Circumstances,
): TableShape {
  const { rules: lexing } = dialect;
  const keyed = withPartitionParents(table, model);
  const stored = table.columns.filter(({ name, generated }) => !generated && !hints.left.columns.includes(name));
  /**
   * Returns the stored columns that some SQL mentions. A generated column is replaced by those that it is computed
   * from.
   */
  const columnsIn = (sql: string): string[] => {
    const inputs = table.columns.flatMap(({ name, generated }) =>
      generated && mentionsName(sql, name) ? generated.expression : [],
    );
    const text = [sql, ...inputs].join(' ').replace(/'[^']*'/g, '');
    return stored.filter(({ name }) => mentionsName(text, name)).map(({ name }) => name);
  };
  const bounds = keyed.flatMap(({ options }, i) => {
    const by = (options.partitioning ?? keyed[i + 1]?.options.partitionBy)?.replace(/^(\w+)/, '');
    return by ? { name: 'partition', expression: `${by} ${options.bound?.replace(/^FOR VALUES/, '') ?? ''}` } : [];
  });
  const ofColumns = table.columns.flatMap(({ name, options }) => {
    const expression = /\bCHECK (.*)/s.exec(options ?? '')?.[1];
    return expression ? { name: `${table.name}.${name}`, expression } : [];
  });
  const checks = [...[table, ...ancestorsOf(table, model)].flatMap((each) => each.checks), ...ofColumns, ...bounds].map(
    ({ name, expression }) => ({ expression, identifiers: [name ?? expression], columns: columnsIn(expression) }),
  );
  const keys = keyed
    .flatMap(({ primaryKey, indexes }) => [
      ...(primaryKey ? [{ ...primaryKey, name: primaryKey.name ?? 'PRIMARY' }] : []),
      ...indexes.filter(({ unique, constraint }) => unique || constraint),
    ])
    .map(({ name, keys: sql }) => ({ identifiers: name ? [name] : [], columns: columnsIn(sql) }));
  const foreignKeys = keyed.flatMap((each) => each.foreignKeys);
  const rules: ConstraintColumns[] = [
    ...checks,
    ...keys,
    ...foreignKeys.map(({ name, columns }) => ({ identifiers: name ? [name] : [], columns })),
  ];
  const primaryKey = keyed.find((each) => each.primaryKey)?.primaryKey?.columns ?? [];
  const fields = stored.map((column, position): Field => {
    const { name } = column;
    const isCounter =
      column.autoIncrement || (/^\(?nextval\(/.test(column.default ?? '') && column.normalType !== 'text');
    const isId = isCounter || String(primaryKey) === name;
    const shared = {
      position,
      isId,
      tableNumber,
      srid: /\bSRID (\d+)/.exec(column.options ?? '')?.[1],
      longest: hints.longest,
      hasWideIntegers: Boolean(dialect.typesAreAffinities),
    };
    const spec = valueSpecFor(column, shared, model, lexing);
    const domains = resolveDomains(column.type, model).domains;
    const ofDomains = domains.flatMap(({ domain }) => domain?.checks ?? []);
    rules.push(
      ...domains.map((domain) => ({
        identifiers: [`domain ${labelOf(domain)}`, `domain ${column.type}`],
        columns: [name],
      })),
    );
    const conditions = [
      ...checks
        .filter(({ columns }) => columns.includes(name))
        .map(({ expression }) => ({ text: expression, subject: name })),
      ...ofDomains.map(({ expression }) => ({ text: expression, subject: 'VALUE' })),
    ];
    const listed = [
      ...spec.labels.map((text): Constant => ({ kind: 'string', text })),
      ...conditions.flatMap(({ text, subject }) => listedFor(tokensOf({ text, rules: lexing }), subject)),
    ];
    const declared = samplesOfColumn(samples, keyed, name);
    const usual = column.default ?? domains.find(({ domain }) => domain?.default)?.domain?.default ?? '';
    return {
      ...spec,
      format: formatOf(spec.normalType, usual, constantsIn({ text: usual, rules: lexing })),
      // SQLite allows NULL in most primary keys, but no application stores it there.
      nullable:
        column.nullable &&
        declared.nullable !== false &&
        !primaryKey.includes(name) &&
        domains.every(({ domain }) => domain?.nullable),
      isCounter,
      constants: [...conditions.map(({ text }) => text), isCounter ? '' : (column.default ?? '')].flatMap((text) =>
        constantsIn({ text, rules: lexing }),
      ),
      listed: declared.values?.map((value) => constantOf(value, spec)) ?? [
        ...listed,
        ...withinPartitions(table, spec, lexing),
      ],
      searched: isCounter
        ? []
        : hints.searchedValuesIn(name).filter(({ text }) => declared.values?.map(String).includes(text) ?? true),
      holdsOnlyListed: declared.values !== undefined,
      isDeclaredUnique: declared.unique === true,
    };
  });
  const rowsIn = (snapshot: Snapshot | undefined): number => snapshot?.get(labelOf(table))?.rows.length ?? 0;
  const mostRows = hints.left.isWhole ? 0 : mostRowsOf(samples, table);
  return {
    table,
    fields,
    uniqueKeys: [
      ...keys.map(({ columns }) => columns),
      ...fields.filter((field) => field.isDeclaredUnique).map(({ name }) => [name]),
    ],
    foreignKeys,
    seededParents: foreignKeys.map(({ references }) => tuplesOf(present.get(labelOf(references)), references.columns)),
    rules,
    room: mostRows === undefined ? undefined : Math.max(0, mostRows - Math.max(rowsIn(present), rowsIn(carried))),
    // Each further row moves the start by more than one, because the earlier rows may have gaps in their numbers.
    firstIndex: 4 * Math.max(0, rowsIn(carried) - rowsIn(present)),
    hasExtremes: extreme === true,
  };
}
