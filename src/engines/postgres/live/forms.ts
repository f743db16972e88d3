// The online form of each kind of index and constraint.
import { hash } from 'node:crypto';
import { inTransaction, type Part } from '../../parts.js';
import { clauses } from '../schema/ddl.js';
import type { Constraint, IndexBuild } from './statements.js';

/** A key or an index that goes once its successor is valid. */
export interface Predecessor {
  name: string;
  isIndex: boolean;
  cascades: boolean;
}

/** Something to add, with the name that the plain run would give it. */
export interface Addition {
  name: string;
  schema: string;
  replaces: Predecessor[];
}

/** One index of a partitioned table's, or of a partition's. */
export interface PartitionIndex {
  schema: string;
  table: string;
  name: string;
  parent: string | null;
  /** `old` for a partition that has such an index already. */
  kind: 'partitioned' | 'leaf' | 'old';
}

const { name: quote, qualified } = clauses;

function helperName(purpose: string): string {
  return `milepost_${hash('sha256', purpose).slice(0, 12)}`;
}

/** Its own name may still be its predecessor's. */
function interimName({ name, replaces }: Addition): string {
  return replaces.some((old) => old.name === name) ? helperName(name) : name;
}

function dropping(head: string, schema: string, { name, isIndex, cascades }: Predecessor): string {
  const drop = isIndex
    ? `DROP INDEX IF EXISTS ${qualified({ schema, name })}`
    : `${head} DROP CONSTRAINT IF EXISTS ${quote(name)}`;
  return cascades ? `${drop} CASCADE` : drop;
}

function together([first, ...rest]: Part[]): Part[] {
  return first ? [first, ...rest.map((part): Part => ({ ...part, continues: true }))] : [];
}

function checked(head: string, name: string, definition: string): Part[] {
  return [
    {
      kind: 'transaction',
      sql: [`${head} ADD CONSTRAINT ${quote(name)} ${definition} NOT VALID`],
      undo: `${head} DROP CONSTRAINT IF EXISTS ${quote(name)}`,
    },
    { kind: 'transaction', sql: [`${head} VALIDATE CONSTRAINT ${quote(name)}`] },
  ];
}

function built(unique: boolean, schema: string, name: string, table: string, definition: string): Part {
  return {
    kind: 'standalone',
    sql: `CREATE ${unique ? 'UNIQUE ' : ''}INDEX CONCURRENTLY ${quote(name)} ON ${table} ${definition}`,
    undo: `DROP INDEX IF EXISTS ${qualified({ schema, name })}`,
  };
}

/** A valid check lets the server require a column without reading it. Gives those checks, and what drops them. */
function notNullChecks(head: string, columns: readonly string[]): [parts: Part[], drops: string[]] {
  const names = columns.map((column) => helperName(`${column} is not null`));
  return [
    columns.flatMap((column, i) => checked(head, names[i] as string, `CHECK (${quote(column)} IS NOT NULL)`)),
    names.map((name) => `${head} DROP CONSTRAINT ${quote(name)}`),
  ];
}

/** `nullable` are those of the constraint's columns that are not required yet. */
export function constraintParts(
  head: string,
  tableSql: string,
  constraint: Constraint,
  addition: Addition,
  nullable: readonly string[],
): Part[] {
  const { kind, definition, columns, options } = constraint;
  const { name, schema, replaces } = addition;
  const interim = interimName(addition);
  const drops = replaces.map((old) => dropping(head, schema, old));
  if (kind === 'required') {
    const [checks, dropChecks] = notNullChecks(head, columns);
    const undo = nullable.length > 0 ? `${head} ALTER ${quote(nullable[0] as string)} DROP NOT NULL` : undefined;
    return together([...checks, { kind: 'transaction', sql: [`${head} ${definition}`, ...dropChecks], undo }]);
  }
  if (kind === 'u' || kind === 'p') {
    const [checks, dropChecks] = notNullChecks(head, kind === 'p' ? nullable : []);
    const attach = `${head} ADD CONSTRAINT ${quote(name)} ${kind === 'p' ? 'PRIMARY KEY' : 'UNIQUE'} USING INDEX ${quote(interim)}${options ? ` ${options}` : ''}`;
    return together([
      ...checks,
      built(true, schema, interim, tableSql, definition),
      {
        kind: 'transaction',
        sql: [...drops, attach, ...dropChecks],
        undo: `${head} DROP CONSTRAINT IF EXISTS ${quote(name)}`,
      },
    ]);
  }
  const swap = [
    ...drops,
    ...(interim === name ? [] : [`${head} RENAME CONSTRAINT ${quote(interim)} TO ${quote(name)}`]),
  ];
  return together([...checked(head, interim, definition), ...(swap.length > 0 ? [inTransaction(...swap)] : [])]);
}

export function dropIndexPart(index: string, mayBeAbsent: boolean): Part {
  return { kind: 'standalone', sql: `DROP INDEX CONCURRENTLY ${mayBeAbsent ? 'IF EXISTS ' : ''}${index}` };
}

export function indexParts({ unique, tableSql, definition }: IndexBuild, addition: Addition): Part[] {
  const { name, schema, replaces } = addition;
  const interim = interimName(addition);
  return [
    built(unique, schema, interim, tableSql, definition),
    ...replaces.map(
      (old): Part =>
        old.isIndex && !old.cascades
          ? dropIndexPart(qualified({ schema, name: old.name }), true)
          : { kind: 'transaction', sql: [dropping(`ALTER TABLE ${tableSql}`, schema, old)] },
    ),
    ...(interim === name
      ? []
      : [inTransaction(`ALTER INDEX ${qualified({ schema, name: interim })} RENAME TO ${quote(name)}`)]),
  ];
}

/**
 * The table's own index is invalid until that of each partition has been built and attached. `indexes` has parents
 * first.
 */
export function partitionedIndexParts({ unique, definition }: IndexBuild, indexes: readonly PartitionIndex[]): Part[] {
  const placeOf = (name: string | null): string =>
    qualified(indexes.find((each) => each.name === name) ?? { name: '' });
  const creations = indexes.flatMap(({ schema, table, name, kind }): Part[] => {
    const on = qualified({ schema, name: table });
    if (kind === 'leaf') return [built(unique, schema, name, on, definition)];
    return kind === 'old'
      ? []
      : [
          {
            kind: 'transaction',
            sql: [`CREATE ${unique ? 'UNIQUE ' : ''}INDEX ${quote(name)} ON ONLY ${on} ${definition}`],
            undo: `DROP INDEX IF EXISTS ${placeOf(name)}`,
          },
        ];
  });
  const attachments = indexes
    .toReversed()
    .flatMap(({ name, parent }) =>
      parent === null ? [] : `ALTER INDEX ${placeOf(parent)} ATTACH PARTITION ${placeOf(name)}`,
    );
  return together([...creations, { kind: 'transaction', sql: attachments }]);
}
