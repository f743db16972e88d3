// Chooses the tables of which the sandbox needs copies. All copies share one schema, so some need another name.
import type { Statement } from '../../../sql/script.js';
import { operationOf } from '../../../sql/statements/read.js';
import { type QualifiedName, TokenReader, tokensOf } from '../../../sql/tokens.js';
import { keyOf, labelOf, type Table } from '../../schema/model.js';
import { changedTable } from './traits.js';

export interface Copies {
  tables: Table[];
  /** The tables whose name is taken by one of another schema. Their copies can only be referred to and read. */
  namesakes: Table[];
}

interface Schemas {
  own: string;
  /** The labels of the tables that a name without a schema finds. */
  visible: ReadonlySet<string>;
}

function namesWrittenIn(statements: readonly Statement[]): Set<string | undefined> {
  const words = statements
    .flatMap((each) => tokensOf(each, 2000))
    .map((token) =>
      token.kind === 'word' || token.kind === 'name' ? new TokenReader([token], true).identifier() : token.key,
    );
  return new Set([...words, ...words.flatMap((word, i) => (word === '.' ? `${words[i - 1]}.${words[i + 1]}` : []))]);
}

function hasParent({ options }: Table): boolean {
  return (options.partitionOf ?? options.inherits) !== undefined;
}

function isChildOf(a: Table, b: Table): boolean {
  return hasParent(a) && a.dependsOn.includes(keyOf('table', b));
}

function refersTo({ foreignKeys }: Table, other: Table): boolean {
  return foreignKeys.some(({ references }) => labelOf(references) === labelOf(other));
}

/**
 * The tables that the statements name, with their partitions and the tables that they refer to. A change of type checks
 * the foreign keys that refer to its table again, so their tables are copied too.
 */
export function tablesToCopy(
  all: readonly Table[],
  statements: readonly Statement[],
  { own, visible }: Schemas,
): Copies {
  const written = namesWrittenIn(statements);
  const operations = statements.filter(({ verb }) => verb === 'ALTER' || verb === 'CREATE').map(operationOf);
  const isMeant =
    (table: Table) =>
    ({ schema, name }: QualifiedName) =>
      name === table.name && (schema === undefined ? visible.has(labelOf(table)) : schema === (table.schema ?? own));
  const changed = operations.flatMap((operation) => changedTable(operation) ?? []);
  const created = operations.flatMap((operation) => (operation.kind === 'create-table' ? operation.table : []));
  const retyped = operations.flatMap((operation) =>
    operation.kind === 'alter-table' && operation.actions.some(({ kind }) => kind === 'set-type')
      ? operation.table
      : [],
  );
  const isQualified = ({ schema = own, name }: Table): boolean => written.has(`${schema}.${name}`);
  const isNamed = ({ name, primaryKey, indexes }: Table): boolean =>
    [name, primaryKey?.name ?? `${name}_pkey`, ...indexes.map((index) => index.name ?? '')].some((each) =>
      written.has(each),
    );
  const rank = (table: Table): number =>
    [changed.some(isMeant(table)), table.schema && isQualified(table), visible.has(labelOf(table)), true].findIndex(
      Boolean,
    );
  const yieldsName = (table: Table): boolean =>
    rank(table) > 0 && isQualified(table) && created.some((each) => each.name === table.name && !isMeant(table)(each));
  const chosen = new Map<string, Table>();
  const choose = (tables: readonly Table[]): void => {
    for (const table of tables) if (!chosen.has(table.name) && !yieldsName(table)) chosen.set(table.name, table);
  };
  choose(all.filter(isNamed).sort((a, b) => rank(a) - rank(b)));
  const referring = all
    .filter((table) => retyped.some(isMeant(table)))
    .flatMap((table) => all.filter((other) => refersTo(other, table)));
  choose(referring);
  for (const table of chosen.values())
    choose(all.filter((other) => isChildOf(other, table) || isChildOf(table, other)));
  const referred = all.filter(
    (other) => !hasParent(other) && [...chosen.values()].some((table) => refersTo(table, other)),
  );
  choose(referred);
  const wanted = new Set([...all.filter(isQualified), ...referring, ...referred]);
  return {
    tables: [...chosen.values()],
    namesakes: [...wanted].filter((table) => chosen.get(table.name) !== table && !hasParent(table)),
  };
}

/** The names of indexes must be unique in a schema too. */
export function underName(table: Table, name: string): Table {
  const { primaryKey, indexes } = table;
  return {
    ...table,
    name,
    primaryKey: primaryKey && { ...primaryKey, name: `${name}_pkey` },
    indexes: indexes.map((index, i) => ({ ...index, name: `${name}_${i}` })),
  };
}
