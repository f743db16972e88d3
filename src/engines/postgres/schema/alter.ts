import { canonical } from '../../../sql/canonical.js';
import { postgres } from '../../../sql/dialects/postgres.js';
import { creationOrder, type Member } from '../../schema/creation-order.js';
import {
  type Column,
  type ForeignKey,
  keyOf,
  labelOf,
  type ObjectKind,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../../schema/model.js';
import {
  dropForNow,
  dropObject,
  dropsRows,
  pairBy,
  plain,
  type SchemaChange,
  type Transition,
  withDependants,
} from '../../schema/transition.js';
import { alterSequence, sourceOf } from './alter-column.js';
import { planTable, type TablePlan } from './alter-table.js';
import { alterComposite, alterDomain } from './alter-type.js';
import { clauses, commentOn, ddl, nextValue, ownSequence, sequenceOf } from './ddl.js';
import { withRoutinesAhead } from './routines-ahead.js';

const { name: quote, qualified } = clauses;
/**
 * Objects of these kinds hold no data and no table depends on them, so they can be dropped first and made again last.
 */
const DISPOSABLE: (ObjectKind | 'table')[] = ['view', 'materialized view', 'trigger', 'policy', 'rule'];
const HAVE_RIGHTS: ObjectKind[] = ['view', 'materialized view', 'routine'];

type ObjectMember = Exclude<Member, { kind: 'table' }>;

function isSame(a: SchemaObject, b: SchemaObject): boolean {
  const essence = ({ sql, afterwards = '', indexes = [], ...named }: SchemaObject): string =>
    canonical([sql, afterwards, ...indexes.map((index) => ddl.createIndex(named, index))].join(';'), postgres);
  return essence(a) === essence(b);
}

/** A function can be replaced in place while its parameters and its result stay. */
function isReplaceable(a: SchemaObject, b: SchemaObject): boolean {
  const header = ({ sql }: SchemaObject): string => sql.split('\n LANGUAGE ')[0] ?? '';
  return header(a) === header(b);
}

/** The statements that add an enum's new values; undefined if values are removed or moved. */
function enumAdditions({ values: before = [] }: SchemaObject, to: SchemaObject): string[] | undefined {
  const { values = [] } = to;
  if (JSON.stringify(values.filter((value) => before.includes(value))) !== JSON.stringify(before)) return undefined;
  return values.flatMap((value, i) => {
    const next = values.slice(i).find((later) => before.includes(later));
    return before.includes(value)
      ? []
      : `ALTER ${to.reference} ADD VALUE ${postgres.quoteText(value)}${next === undefined ? '' : ` BEFORE ${postgres.quoteText(next)}`}`;
  });
}

function asideName({ name }: SchemaObject): string {
  return `${name.slice(0, 50)}__replaced`;
}

/** Changes an object that cannot be dropped. What gets no statement here is reported by the proof. */
function alterInPlace({ kind, object: from }: ObjectMember, to: SchemaObject): SchemaChange[] {
  if (isSame(from, to)) return [];
  if (kind === 'routine') return plain(to.sql.replace('CREATE', 'CREATE OR REPLACE'));
  if (kind === 'sequence') {
    const options = to.sql.slice(`CREATE ${to.reference} `.length);
    return plain(
      from.sql !== to.sql && alterSequence(qualified(to), 'bigint', options),
      from.afterwards && !to.afterwards && `ALTER ${to.reference} OWNED BY NONE`,
    );
  }
  if (kind === 'domain') return alterDomain(from, to);
  if (kind === 'type') return alterComposite(from, to);
  if (kind === 'extension')
    return plain(` ${to.sql}`.includes(' SCHEMA ') && `ALTER ${to.reference} SET ${/SCHEMA .*/s.exec(to.sql)?.[0]}`);
  if (kind !== 'enum') return [];
  const additions = enumAdditions(from, to);
  if (additions) return plain(...additions);
  const lost = from.values?.filter((value) => !to.values?.includes(value)) ?? [];
  const cautions =
    lost.length > 0 ? [`${labelOf(to)} loses the value ${lost.join(', ')}, which fails if a row holds it`] : [];
  return [
    { sql: `ALTER ${from.reference} RENAME TO ${quote(asideName(from))}`, cautions },
    ...plain(...ddl.createObject(to)),
  ];
}

function foreignKeyChanges(
  { from, to }: Transition,
  plans: ReadonlyMap<string, TablePlan>,
): [drops: SchemaChange[], adds: SchemaChange[]] {
  const keysOf = ({ tables }: SchemaModel): [Table, ForeignKey][] =>
    tables.flatMap((table) => table.foreignKeys.map((key): [Table, ForeignKey] => [table, key]));
  const { removed, added, kept } = pairBy(
    keysOf(from),
    keysOf(to),
    ([table, key]) => `${labelOf(table)} ${clauses.foreignKey(key)}`,
  );
  const inTheWay = kept.filter(([[table, { columns, references }]]) => {
    const [own, parent] = [plans.get(keyOf('table', table)), plans.get(keyOf('table', references))];
    const losesKey = parent?.lostKeys.some(
      (key) => key.length === references.columns.length && key.every((column) => references.columns.includes(column)),
    );
    return (
      losesKey ||
      columns.some((column) => own?.disturbed.has(column)) ||
      references.columns.some((column) => parent?.disturbed.has(column))
    );
  });
  // Dropping a table also drops its foreign keys.
  const going = [...removed.filter(([table]) => plans.has(keyOf('table', table))), ...inTheWay.map(([old]) => old)];
  return [
    plain(...going.map(([table, { name = '' }]) => `ALTER TABLE ${qualified(table)} DROP CONSTRAINT ${quote(name)}`)),
    plain(...[...added, ...inTheWay.map(([, fresh]) => fresh)].map(([table, key]) => ddl.addForeignKey?.(table, key))),
  ];
}

/**
 * A sequence that a serial column has in one schema may stand by itself in the other. Only its owner changes then, so
 * that it keeps its count.
 */
function sequenceHandovers({ from, to }: Transition): SchemaChange[] {
  const serialsWithSequenceIn = (own: SchemaModel, other: SchemaModel): [Table, Column, string][] =>
    own.tables.flatMap((table) =>
      table.columns.flatMap((column): [Table, Column, string][] => {
        const name = column.autoIncrement && !column.identity ? sequenceOf(table, column) : undefined;
        return name && other.sequences.some((sequence) => qualified(sequence) === name) ? [[table, column, name]] : [];
      }),
    );
  const hasColumn = (table: Table, { name }: Column): boolean =>
    from.tables.some((old) => labelOf(old) === labelOf(table) && old.columns.some((column) => column.name === name));
  return plain(
    ...serialsWithSequenceIn(from, to).map(([, , name]) => `ALTER SEQUENCE ${name} OWNED BY NONE`),
    ...serialsWithSequenceIn(to, from)
      .filter(([table, column]) => hasColumn(table, column))
      .flatMap(([table, column]) => [
        ownSequence(table, column).own,
        `ALTER TABLE ${qualified(table)} ALTER COLUMN ${quote(column.name)} SET DEFAULT ${nextValue(table, column)}`,
      ]),
  );
}

/** A sequence's count is lost, unless a column that drew from it goes on with another. */
function dropSequence(sequence: SchemaObject, { from, to }: Transition): SchemaChange {
  const drawing = (model: SchemaModel, test: (source: string) => boolean): string[] =>
    model.tables.flatMap((table) =>
      table.columns.flatMap((column) =>
        test(sourceOf(table, column) ?? '') ? `${labelOf(table)}.${column.name}` : [],
      ),
    );
  const isHandedOver = drawing(from, (source) => source === qualified(sequence)).some((column) =>
    drawing(to, Boolean).includes(column),
  );
  return { ...dropObject(sequence), loses: isHandedOver ? [] : [`the count of the sequence ${labelOf(sequence)}`] };
}

export function alter(transition: Transition): SchemaChange[] {
  const { to } = transition;
  const handovers = sequenceHandovers(transition);
  if (handovers.length > 0) return handovers;
  const [before, after] = [creationOrder(transition.from), creationOrder(to)];
  const { removed, kept } = pairBy(before, after, ({ key }) => key);
  const objects = kept.filter((pair): pair is [ObjectMember, ObjectMember] => pair[0].kind !== 'table');
  const newEnums = objects.filter(([a, b]) => a.kind === 'enum' && !enumAdditions(a.object, b.object)).map(([a]) => a);
  const enumNames = new Set(newEnums.map(({ object }) => qualified(object)));
  const plans = new Map<string, TablePlan>();
  for (const [a, b] of kept)
    if (a.kind === 'table' && b.kind === 'table')
      plans.set(a.key, planTable(a.object, b.object, enumNames, transition));

  const removedTables = removed.flatMap((member) => (member.kind === 'table' ? member.object : []));
  const replaced = objects.filter(
    ([a, b]) =>
      !isSame(a.object, b.object) &&
      (DISPOSABLE.includes(a.kind) || (a.kind === 'routine' && !isReplaceable(a.object, b.object))),
  );
  const disturbed = [...plans].filter(([, plan]) => plan.disturbed.size > 0).map(([key]) => key);
  const unsettled = withDependants(
    [...disturbed, ...[...removed, ...newEnums, ...replaced.map(([a]) => a)].map(({ key }) => key)],
    before,
  );
  const isDroppable = (member: Member): boolean => DISPOSABLE.includes(member.kind) || member.kind === 'routine';
  // A default or a check may use a removed routine, so one that needs no table is dropped after the tables have
  // changed.
  const canWait = (member: Member): boolean =>
    removed.includes(member) &&
    !DISPOSABLE.includes(member.kind) &&
    !member.object.dependsOn.some((key) => unsettled.has(key));
  // A type that is made from a table's row must go before that table.
  const ofRemovedTables = withDependants(
    removed.filter(({ kind }) => kind === 'table').map(({ key }) => key),
    before,
  );
  const isOfRemovedTable = (member: Member): boolean =>
    ['domain', 'type'].includes(member.kind) && removed.includes(member) && ofRemovedTables.has(member.key);
  const first = before.filter(
    (member): member is ObjectMember =>
      isOfRemovedTable(member) || (isDroppable(member) && unsettled.has(member.key) && !canWait(member)),
  );
  const last = removed.filter((member): member is ObjectMember => member.kind !== 'table' && !first.includes(member));
  const survivors = new Map(kept.filter(([a]) => !first.includes(a as ObjectMember)).map(([a]) => [a.key, a]));
  const created = after.flatMap((member) =>
    member.kind === 'table' || survivors.has(member.key) ? [] : member.object,
  );

  const build = (member: Member): SchemaChange[] => {
    const old = survivors.get(member.key);
    if (member.kind === 'table') return plans.get(member.key)?.late ?? plain(...ddl.createTable(member.object, to));
    if (!old || old.kind === 'table') return plain(...ddl.createObject(member.object));
    const { reference, comment } = member.object;
    return [
      ...alterInPlace(old, member.object),
      ...plain(old.object.comment !== comment && commentOn(reference, comment)),
    ];
  };
  const completed = objects
    .filter(([a, b]) => survivors.has(a.key) && a.object.afterwards !== b.object.afterwards)
    .map(([, b]) => b.object);
  const [keyDrops, keyAdds] = foreignKeyChanges(transition, plans);
  return [
    ...plain(
      ...ddl.preamble([
        ...created,
        ...objects.filter(([a, b]) => !isSame(a.object, b.object)).map(([, b]) => b.object),
      ]),
    ),
    ...first
      .toReversed()
      .map((member) =>
        (HAVE_RIGHTS.includes(member.kind) && !removed.includes(member) ? dropForNow : dropObject)(member.object),
      ),
    ...keyDrops,
    // The tables are dropped in one statement, since they may refer to one another.
    ...(removedTables.length > 0
      ? [dropsRows(`DROP TABLE ${removedTables.map(qualified).join(', ')}`, removedTables)]
      : []),
    ...[...plans.values()].flatMap(({ early }) => early),
    ...withRoutinesAhead(after, survivors.keys()).flatMap(build),
    ...plain(...[...created, ...completed].map(({ afterwards }) => afterwards)),
    ...keyAdds,
    ...last
      .toReversed()
      .map(({ kind, object }) => (kind === 'sequence' ? dropSequence(object, transition) : dropObject(object))),
    ...plain(
      ...newEnums.map(({ object }) => `DROP TYPE ${qualified({ schema: object.schema, name: asideName(object) })}`),
    ),
  ];
}
