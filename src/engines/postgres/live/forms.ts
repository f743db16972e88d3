// The online form of each kind of index and constraint.
import { hash } from 'node:crypto';
import type { AlterTable, CreateIndex } from '../../../sql/statements/operations.js';
import { inTransaction, type Part } from '../../parts.js';
import { clauses } from '../schema/ddl.js';
import type { NewConstraint } from './constraints.js';

/** A constraint or index that is dropped once its successor is valid. */
export interface Predecessor {
  name: string;
  isIndex: boolean;
  cascades: boolean;
  /** It is the NOT NULL of the column with this name. */
  isNotNull?: boolean;
}

/** An index or constraint to add, with the name that the statement as written would give it. */
export interface Addition {
  name: string;
  schema: string;
  replaces: Predecessor[];
}

/** An index on a partitioned table or on one of its partitions. */
export interface PartitionIndex {
  schema: string;
  table: string;
  name: string;
  parent: string | null;
  /** It is `existing` where the partition has a matching index already. */
  kind: 'partitioned' | 'leaf' | 'existing';
}

const { name: quote, qualified } = clauses;

function temporaryName(purpose: string): string {
  return `milepost_${hash('sha256', purpose).slice(0, 12)}`;
}

/** The name to build under. It is a temporary one while a predecessor still has the final name. */
function interimName({ name, replaces }: Addition): string {
  return replaces.some((old) => old.name === name) ? temporaryName(name) : name;
}

function dropSql(head: string, schema: string, { name, isIndex, cascades, isNotNull }: Predecessor): string {
  if (isNotNull) return `${head} ALTER ${quote(name)} DROP NOT NULL`;
  const drop = isIndex
    ? `DROP INDEX IF EXISTS ${qualified({ schema, name })}`
    : `${head} DROP CONSTRAINT IF EXISTS ${quote(name)}`;
  return cascades ? `${drop} CASCADE` : drop;
}

/** Marks parts as one unit, so that a failure of one undoes those before it. */
function asOneUnit([first, ...rest]: Part[]): Part[] {
  return first ? [first, ...rest.map((part): Part => ({ ...part, continues: true }))] : [];
}

function addAndValidate(head: string, name: string, definition: string, advice?: string): Part[] {
  return [
    {
      kind: 'transaction',
      sql: [`${head} ADD CONSTRAINT ${quote(name)} ${definition} NOT VALID`],
      undo: `${head} DROP CONSTRAINT IF EXISTS ${quote(name)}`,
    },
    { kind: 'transaction', sql: [`${head} VALIDATE CONSTRAINT ${quote(name)}`], advice },
  ];
}

function concurrentBuild(unique: boolean, schema: string, name: string, table: string, definition: string): Part {
  return {
    kind: 'standalone',
    sql: `CREATE ${unique ? 'UNIQUE ' : ''}INDEX CONCURRENTLY ${quote(name)} ON ${table} ${definition}`,
    undo: `DROP INDEX IF EXISTS ${qualified({ schema, name })}`,
  };
}

/** SET NOT NULL reads no rows if a valid check proves it. Gives the parts that add such checks, and their drops. */
function notNullChecks(head: string, columns: readonly string[]): [parts: Part[], drops: string[]] {
  const names = columns.map((column) => temporaryName(`${column} is not null`));
  return [
    columns.flatMap((column, i) =>
      addAndValidate(
        head,
        names[i] as string,
        `CHECK (${quote(column)} IS NOT NULL)`,
        `column ${quote(column)} contains null values`,
      ),
    ),
    names.map((name) => `${head} DROP CONSTRAINT ${quote(name)}`),
  ];
}

/** `nullable` lists the constraint's columns that are not NOT NULL yet. */
export function constraintParts(
  { head: { text: head }, table }: AlterTable,
  constraint: NewConstraint,
  addition: Addition,
  nullable: readonly string[],
): Part[] {
  const { kind, definition, columns, options } = constraint;
  const { name, schema, replaces } = addition;
  const interim = interimName(addition);
  const drops = replaces.map((old) => dropSql(head, schema, old));
  if (kind === 'required') {
    const [checks, dropChecks] = notNullChecks(head, columns);
    const undo = nullable.length > 0 ? `${head} ALTER ${quote(nullable[0] as string)} DROP NOT NULL` : undefined;
    return asOneUnit([...checks, { kind: 'transaction', sql: [`${head} ${definition}`, ...dropChecks], undo }]);
  }
  if (kind === 'u' || kind === 'p') {
    const [checks, dropChecks] = notNullChecks(head, kind === 'p' ? nullable : []);
    const attach = `${head} ADD CONSTRAINT ${quote(name)} ${kind === 'p' ? 'PRIMARY KEY' : 'UNIQUE'} USING INDEX ${quote(interim)}${options ? ` ${options}` : ''}`;
    return asOneUnit([
      ...checks,
      concurrentBuild(true, schema, interim, table.source.text, definition),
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
  return asOneUnit([
    ...addAndValidate(
      head,
      interim,
      definition,
      interim === name ? undefined : `some row violates the new constraint ${quote(name)}`,
    ),
    ...(swap.length > 0 ? [inTransaction(...swap)] : []),
  ]);
}

export function dropIndexPart(index: string, mayBeAbsent: boolean): Part {
  return { kind: 'standalone', sql: `DROP INDEX CONCURRENTLY ${mayBeAbsent ? 'IF EXISTS ' : ''}${index}` };
}

export function indexParts({ type, table, definition }: CreateIndex, addition: Addition): Part[] {
  const tableSql = table.source.text;
  const { name, schema, replaces } = addition;
  const interim = interimName(addition);
  return [
    concurrentBuild(type === 'unique', schema, interim, tableSql, definition.text),
    ...replaces.map(
      (old): Part =>
        old.isIndex && !old.cascades
          ? dropIndexPart(qualified({ schema, name: old.name }), true)
          : { kind: 'transaction', sql: [dropSql(`ALTER TABLE ${tableSql}`, schema, old)] },
    ),
    ...(interim === name
      ? []
      : [inTransaction(`ALTER INDEX ${qualified({ schema, name: interim })} RENAME TO ${quote(name)}`)]),
  ];
}

/**
 * The index of a partitioned table is invalid until the index of each partition has been built and attached. In
 * `indexes`, each parent comes before its partitions.
 */
export function partitionedIndexParts(
  { type, definition: { text: definition } }: CreateIndex,
  indexes: readonly PartitionIndex[],
): Part[] {
  const unique = type === 'unique';
  const qualifiedIndex = (name: string | null): string =>
    qualified(indexes.find((each) => each.name === name) ?? { name: '' });
  const creations = indexes.flatMap(({ schema, table, name, kind }): Part[] => {
    const on = qualified({ schema, name: table });
    if (kind === 'leaf') return [concurrentBuild(unique, schema, name, on, definition)];
    return kind === 'existing'
      ? []
      : [
          {
            kind: 'transaction',
            sql: [`CREATE ${unique ? 'UNIQUE ' : ''}INDEX ${quote(name)} ON ONLY ${on} ${definition}`],
            undo: `DROP INDEX IF EXISTS ${qualifiedIndex(name)}`,
          },
        ];
  });
  const attachments = indexes
    .toReversed()
    .flatMap(({ name, parent }) =>
      parent === null ? [] : `ALTER INDEX ${qualifiedIndex(parent)} ATTACH PARTITION ${qualifiedIndex(name)}`,
    );
  return asOneUnit([...creations, { kind: 'transaction', sql: attachments }]);
}
