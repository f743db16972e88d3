import { type ForeignKey, keyOf, labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';

/** The tables that a table inherits from or is a partition of, the nearest first. */
export function ancestorsOf(table: Table, model: SchemaModel): Table[] {
  if (!table.options.partitionOf && !table.options.inherits) return [];
  const parents = model.tables.filter((other) => table.dependsOn.includes(keyOf('table', other)));
  return parents.flatMap((parent) => [parent, ...ancestorsOf(parent, model)]);
}

/** A table with those whose keys hold for it too. */
export function withPartitionParents(table: Table, model: SchemaModel): Table[] {
  return [table, ...(table.options.partitionOf ? ancestorsOf(table, model) : [])];
}

export interface TableOrder {
  /** Each table comes after those that its rows refer to, except through `circular`. */
  tables: Table[];
  /** The keys that refer to a later table, or to their own. */
  circular: [Table, ForeignKey][];
}

/** The tables that must have rows before a key's rows can be stored. */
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
    // A circle is completed before any other table refers to it, since closing it changes its rows.
    const neededByCycle = new Set([...placed].flatMap(missingParents));
    for (const table of neededByCycle) for (const parent of missingParents(table)) neededByCycle.add(parent);
    const left = neededByCycle.size > 0 ? [...neededByCycle] : model.tables.filter((table) => !placed.has(table));
    const ready = left.filter((table) => missingParents(table).length === 0);
    // Following the keys from any table that waits leads into a circle, which is cut where it closes.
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
