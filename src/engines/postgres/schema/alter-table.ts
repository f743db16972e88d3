import { postgres } from '../../../sql/dialects/postgres.js';
import type { Column, Index, Table } from '../../schema/model.js';
import { mentions, notesOn, pairBy, plain, type SchemaChange, type Transition } from '../../schema/transition.js';
import { addColumn, alterColumn } from './alter-column.js';
import { clauses, commentOn, ddl, primaryKeyClause, STRUCTURAL, storageParameter } from './ddl.js';

const { name: quote, qualified } = clauses;

/** How one table changes, in the phases that the whole migration has. */
export interface TablePlan {
  /** The statements that come first, and drop whatever would block the later ones. */
  early: SchemaChange[];
  late: SchemaChange[];
  /** The columns that are dropped or change type. Views and other objects that use them must be dropped first. */
  disturbed: Set<string>;
  /** The columns of the unique keys that are dropped. Foreign keys that refer to them must be dropped first. */
  lostKeys: string[][];
}

/** A primary key, index or check. `shape` is its definition without its name. */
interface Part {
  name: string;
  shape: string;
  isConstraint: boolean;
  create: string;
  /** The server rebuilds a plain index by itself when the type of its column changes. */
  followsType: boolean;
  key?: string[];
}

function partsOf(table: Table): Part[] {
  const add = (clause: string): string => `ALTER TABLE ${qualified(table)} ADD ${clause}`;
  const { primaryKey } = table;
  const indexPart = (index: Index): Part => ({
    name: index.name ?? '',
    shape:
      index.constraint ?? ddl.createIndex({ name: '' }, { ...index, name: '' }) + (index.invalid ? ' invalid' : ''),
    isConstraint: index.constraint !== undefined,
    create: index.constraint ? add(clauses.constraint(index.name, index.constraint)) : ddl.createIndex(table, index),
    followsType: !index.where && !index.keys.includes('('),
    key: index.unique ? index.columns : undefined,
  });
  return [
    ...(primaryKey
      ? [
          {
            name: primaryKey.name ?? '',
            shape: primaryKeyClause({ ...primaryKey, name: undefined }),
            isConstraint: true,
            create: add(primaryKeyClause(primaryKey)),
            followsType: true,
            key: primaryKey.columns,
          },
        ]
      : []),
    ...table.indexes.map(indexPart),
    ...table.checks.map((check) => ({
      name: check.name ?? '',
      shape: clauses.check({ ...check, name: undefined }),
      isConstraint: true,
      create: add(clauses.check(check)),
      followsType: false,
    })),
  ];
}

function optionChanges(from: Table, to: Table): SchemaChange[] {
  const head = `ALTER TABLE ${qualified(to)}`;
  const keys = [...new Set([...Object.keys(from.options), ...Object.keys(to.options)])].filter(
    (key) => from.options[key] !== to.options[key],
  );
  const actions = keys.flatMap((key) => {
    const value = to.options[key];
    const structural: Record<string, string> = {
      unlogged: value ? 'SET UNLOGGED' : 'SET LOGGED',
      rowSecurity: `${value ? 'ENABLE' : 'DISABLE'} ROW LEVEL SECURITY`,
      forceRowSecurity: `${value ? '' : 'NO '}FORCE ROW LEVEL SECURITY`,
      replicaIdentity: `REPLICA IDENTITY ${value ?? 'DEFAULT'}`,
    };
    // A change of partitioning or inheritance gets no statement, so the proof reports it.
    if (STRUCTURAL.includes(key)) return structural[key] ?? [];
    return value === undefined ? `RESET (${key})` : `SET (${storageParameter(key, value)})`;
  });
  return plain(
    ...actions.map((action) => `${head} ${action}`),
    from.comment !== to.comment && commentOn(`TABLE ${qualified(to)}`, to.comment),
  );
}

/** `newEnums` are the types, as columns name them, that are being made again. */
export function planTable(from: Table, to: Table, newEnums: ReadonlySet<string>, transition: Transition): TablePlan {
  const head = `ALTER TABLE ${qualified(to)}`;
  const own = ({ columns }: Table): Column[] => columns.filter(({ inherited }) => !inherited);
  const { removed, added, kept } = pairBy(own(from), own(to), ({ name }) => name);
  const hasNewEnum = ({ type }: Column): boolean => newEnums.has(type.replace(/\[\]$/, ''));
  const retyped = new Set(
    kept.filter(([a, b]) => a.type !== b.type || a.collation !== b.collation || hasNewEnum(a)).map(([a]) => a.name),
  );
  // A column must be made again to change its expression or that one's inputs, or to become or stop being virtual.
  const remade = kept.filter(([a, b]) =>
    b.generated
      ? a.generated?.expression !== b.generated.expression ||
        a.generated.stored !== b.generated.stored ||
        mentions(b.generated.expression, retyped, postgres)
      : a.generated?.stored === false,
  );
  const gone = new Set([...removed, ...remade.map(([a]) => a)].map(({ name }) => name));

  const parts = pairBy(partsOf(from), partsOf(to), ({ name, shape }) => `${name} ${shape}`);
  const isInTheWay = ({ shape, followsType }: Part): boolean =>
    mentions(shape, gone, postgres) || (!followsType && mentions(shape, retyped, postgres));
  const renamed = pairBy(parts.removed, parts.added, ({ shape }) => shape).kept.filter(
    ([a, b], i, all) =>
      !isInTheWay(a) &&
      all.findIndex(([other]) => other === a) === i &&
      !partsOf(from).some(({ name }) => name === b.name),
  );
  const replaced = parts.kept.filter(([a]) => isInTheWay(a));
  const going = [...parts.removed.filter((part) => !renamed.some(([a]) => a === part)), ...replaced.map(([a]) => a)];
  const coming = [...parts.added.filter((part) => !renamed.some(([, b]) => b === part)), ...replaced.map(([, b]) => b)];
  const index = (name: string): string => qualified({ schema: to.schema, name });
  const dropColumn = (column: Column, next?: Column): SchemaChange => ({
    sql: `${head} DROP COLUMN ${quote(column.name)}`,
    ...notesOn(to, column, next),
  });
  return {
    early: [
      ...plain(
        ...going.map(({ name, isConstraint }) =>
          isConstraint ? `${head} DROP CONSTRAINT ${quote(name)}` : `DROP INDEX ${index(name)}`,
        ),
        ...renamed.map(([a, b]) =>
          a.isConstraint
            ? `${head} RENAME CONSTRAINT ${quote(a.name)} TO ${quote(b.name)}`
            : `ALTER INDEX ${index(a.name)} RENAME TO ${quote(b.name)}`,
        ),
      ),
      ...remade.map(([a, b]) => dropColumn(a, b.generated ? b : a)),
      ...removed.filter(({ generated }) => generated).map((column) => dropColumn(column)),
    ],
    late: [
      ...kept
        .filter((pair) => !remade.includes(pair))
        .flatMap(([a, b]) => alterColumn(to, a, b, hasNewEnum(a) && hasNewEnum(b), transition.to)),
      ...removed.filter(({ generated }) => !generated).map((column) => dropColumn(column)),
      ...[...added, ...remade.map(([, b]) => b)]
        .sort((a, b) => Number(Boolean(a.generated)) - Number(Boolean(b.generated)))
        .flatMap((column) => {
          const generated = remade.find(([, b]) => b === column && !b.generated)?.[0].generated;
          if (!generated) return addColumn(to, column, transition);
          // A virtual column that becomes plain keeps the values that it had.
          const stored = { ...column, default: null, generated: { ...generated, stored: true } };
          return [...addColumn(to, stored, transition), ...alterColumn(to, stored, column, false, transition.to)];
        }),
      ...plain(...coming.map(({ create }) => create)),
      ...optionChanges(from, to),
    ],
    disturbed: new Set([...gone, ...retyped]),
    lostKeys: going.flatMap(({ key }) => (key ? [key] : [])),
  };
}
