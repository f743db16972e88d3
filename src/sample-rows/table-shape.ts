// Collects from the schema model the types and constraints that a table's rows must satisfy.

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
import { mentionsName, tokensOf } from '../sql/tokens.js';
import { type Constant, constantsIn, listedFor } from './conditions.js';
import type { MigrationHints } from './migration-hints.js';
import type { ValueSpec } from './sample-values.js';
import { type Snapshot, tuplesOf } from './snapshot.js';
import { ancestorsOf, withPartitionParents } from './table-order.js';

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
  shared: Pick<ValueSpec, 'position' | 'isId' | 'longest' | 'hasWideIntegers'>,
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
  return { ...shared, name: column.name, type: base.toLowerCase(), normalType, labels: labels ?? [], element };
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
        const dayBefore = new Date(Date.parse(text.slice(0, 10)) - 86_400_000).toJSON();
        return { kind, text: (isTime && dayBefore?.slice(0, 10)) || text.slice(0, -1) };
      }),
  );
}

export function shapeOf(
  table: Table,
  model: SchemaModel,
  dialect: Dialect,
  hints: MigrationHints,
  present: Snapshot,
): TableShape {
  const { rules: lexing } = dialect;
  const keyed = withPartitionParents(table, model);
  const stored = table.columns.filter(({ generated }) => !generated);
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
  const fields = stored.map((column, position): Field => {
    const { name } = column;
    const isCounter =
      column.autoIncrement || (/^\(?nextval\(/.test(column.default ?? '') && column.normalType !== 'text');
    const isId = isCounter || String(keyed.find(({ primaryKey }) => primaryKey)?.primaryKey?.columns) === name;
    const shared = { position, isId, longest: hints.longest, hasWideIntegers: Boolean(dialect.typesAreAffinities) };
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
    return {
      ...spec,
      nullable: column.nullable && domains.every(({ domain }) => domain?.nullable),
      isCounter,
      constants: [...conditions.map(({ text }) => text), isCounter ? '' : (column.default ?? '')].flatMap((text) =>
        constantsIn({ text, rules: lexing }),
      ),
      listed: [...listed, ...withinPartitions(table, spec, lexing)],
      searched: isCounter ? [] : hints.searchedValuesIn(name),
    };
  });
  return {
    table,
    fields,
    uniqueKeys: keys.map(({ columns }) => columns),
    foreignKeys,
    seededParents: foreignKeys.map(({ references }) => tuplesOf(present.get(labelOf(references)), references.columns)),
    rules,
  };
}

/** Returns the columns that made the engine refuse a row, or none if its message does not show which they are. */
export function columnsInRefusal(
  { fields, rules }: TableShape,
  refusal: string,
  values: ReadonlyMap<string, string>,
): string[] {
  const [message = ''] = refusal.split(/\n(?=Failing row|Key |Partition key)/);
  const byRule = rules
    .filter(({ identifiers }) => identifiers.some((identifier) => mentionsName(message, identifier)))
    .flatMap(({ columns }) => columns);
  const isQuoted = (name: string): boolean =>
    ['"', "'", '`'].some((mark) => message.includes(mark + name + mark)) ||
    (message.includes(`.${name}`) && mentionsName(message, name));
  const type = /\b(?:for (?:type|enum)|malformed) "?([\w.]+)/.exec(message)?.[1]?.toLowerCase();
  const byName = fields.filter(({ name }) => isQuoted(name));
  const byValue = fields.filter(({ name }) => message.includes(`: "${values.get(name)?.slice(1, -1)}"`));
  const byType = fields.filter(
    (field) => type !== undefined && (field.type.startsWith(type) || field.normalType === type),
  );
  return [
    ...new Set(
      [byRule, ...[byValue, byName, byType].map((some) => some.map(({ name }) => name))].find(
        (some) => some.length > 0,
      ),
    ),
  ];
}
