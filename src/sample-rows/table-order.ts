import { type ForeignKey, keyOf, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';

/** The tables that a table inherits from or is a partition of, the nearest first. */
export function ancestorsOf(table: Table, model: SchemaModel): Table[] {
  if (!table.options.partitionOf && !table.options.inherits) return [];
  const parents = model.tables.filter((other) => table.dependsOn.includes(keyOf('table', other)));
  return parents.flatMap((parent) => [parent, ...ancestorsOf(parent, model)]);
}

/** Returns the table and, if it is a partition, the tables above it, whose keys also apply to its rows. */
export function withPartitionParents(table: Table, model: SchemaModel): Table[] {
  return [table, ...(table.options.partitionOf ? ancestorsOf(table, model) : [])];
}

export interface TableOrder {
  /** Each table comes after the tables that it refers to, except where the foreign key is listed in `circular`. */
  tables: Table[];
  /** The foreign keys that refer to a table later in the order, or to their own table. */
  circular: [Table, ForeignKey][];
}

/** Returns the table that a foreign key refers to, with all its partitions. */
export function referencedTables({ references }: ForeignKey, model: SchemaModel): Table[] {
  return model.tables.filter((table) =>
    withPartitionParents(table, model).some((each) => labelOf(each) === labelOf(references)),
  );
}

export function parentsFirst(model: SchemaModel): TableOrder {
  const needs = new Map(
    model.tables.map((table) => [
      table,
      withPartitionParents(table, model).flatMap((owner) =>
        owner.foreignKeys.map((key) => ({ owner, key, parents: referencedTables(key, model) })),
      ),
    ]),
  );
  const placed = new Set<Table>();
  const circular = new Map<ForeignKey, Table>();
  const unmetKeys = (table: Table): { owner: Table; key: ForeignKey; parents: Table[] }[] =>
    needs.get(table)?.filter(({ parents }) => parents.some((parent) => !placed.has(parent))) ?? [];
  const missingParents = (table: Table): Table[] =>
    unmetKeys(table).flatMap(({ parents }) => parents.filter((parent) => parent !== table && !placed.has(parent)));
  while (placed.size < model.tables.length) {
    // All tables of a cycle are placed before any other table, because resolving the cycle updates rows that other
    // tables could otherwise already refer to.
    const neededByCycle = new Set([...placed].flatMap(missingParents));
    for (const table of neededByCycle) for (const parent of missingParents(table)) neededByCycle.add(parent);
    const left = neededByCycle.size > 0 ? [...neededByCycle] : model.tables.filter((table) => !placed.has(table));
    const ready = left.filter((table) => missingParents(table).length === 0);
    // If no table is ready, following the foreign keys from any table leads into a cycle. The first table that is
    // reached twice is placed before its parents.
    const path = new Set<Table>();
    let inCycle = ready.length > 0 ? undefined : left[0];
    for (; inCycle && !path.has(inCycle); inCycle = missingParents(inCycle)[0]) path.add(inCycle);
    for (const table of inCycle ? [inCycle] : ready) {
      for (const { owner, key } of unmetKeys(table)) circular.set(key, owner);
      placed.add(table);
    }
  }
  return { tables: [...placed], circular: [...circular].map(([key, owner]) => [owner, key]) };
}
