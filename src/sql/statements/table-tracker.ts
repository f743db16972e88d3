// Follows tables through the statements of a migration or a run: which are new, renamed or gone.
import type { Statement } from '../script.js';
import type { QualifiedName } from '../tokens.js';
import { singleActions } from './actions.js';
import { isTableKind } from './objects.js';
import type { Action, CreateTable, Drop, Operation, Query } from './operations.js';
import { QUERY_VERBS } from './queries.js';
import { operationOf } from './read.js';

/** One table or view. It stays the same object through all its renames. */
export interface TrackedTable {
  /** Its name now, or when it was dropped. */
  name: QualifiedName;
  /** Its name before the first statement. A table that a statement has surely made has none. */
  original?: QualifiedName;
  /** The statement that made it. After IF NOT EXISTS it has an `original` too, unless the tracker knows better. */
  creation?: CreateTable | Query;
  isGone: boolean;
  /** The tables whose rows were copied into it, that became its partitions, or that it is a view of. */
  filledFrom: Set<TrackedTable>;
  /** The original names of the columns that were renamed, by their names now in lower case. A new one has none. */
  columns: Map<string, string | undefined>;
}

export interface TrackerOptions {
  /** The schemas that a name without a schema may be written with. */
  ownSchemas?: readonly string[];
  ignoresCase?: boolean;
  /** Says whether a table was there before the first statement. Without this, any that is not made is taken to be. */
  existed?(name: QualifiedName): boolean;
}

function plain({ schema, name }: QualifiedName): QualifiedName {
  return schema === undefined ? { name } : { schema, name };
}

export function isTemporary({ creation }: TrackedTable): boolean {
  return creation?.kind === 'create-table' && creation.isTemporary;
}

/** The name that a column had before the first statement. It is undefined for one that was added since. */
export function originalColumn({ columns }: TrackedTable, name: string): string | undefined {
  return columns.has(name.toLowerCase()) ? columns.get(name.toLowerCase()) : name;
}

/** The tables from before the first statement whose rows a table may hold. */
export function originalSources(table: TrackedTable): QualifiedName[] {
  const all = new Set([table]);
  for (const each of all) for (const source of each.filledFrom) all.add(source);
  return [...all].flatMap(({ original }) => original ?? []);
}

export class TableTracker {
  /** Each name that has been met. A name whose table has left it has a gone one. */
  private readonly tables = new Map<string, TrackedTable>();
  /** The tables that a temporary table of the same name hides. */
  private readonly hidden = new Map<TrackedTable, TrackedTable>();
  /** The original name of each schema that was renamed. The name that one has left, or lost by a drop, has none. */
  private readonly schemas = new Map<string, string | undefined>();
  /** The database that a USE has entered. */
  private entered?: string;

  constructor(private readonly options: TrackerOptions = {}) {}

  private fold(text: string): string {
    return this.options.ignoresCase ? text.toLowerCase() : text;
  }

  private isOwnSchema(schema: string): boolean {
    return this.options.ownSchemas?.some((own) => this.fold(own) === this.fold(schema)) ?? false;
  }

  /** A name as it is meant at this point, without the connection's own schema. */
  private resolved({ schema = this.entered, name }: QualifiedName): QualifiedName {
    return schema === undefined || this.isOwnSchema(schema) ? { name } : { schema, name };
  }

  private keyOf({ schema = '', name }: QualifiedName): string {
    return this.fold(`${schema}\0${name}`);
  }

  private schemaKey(schema: string | undefined): string {
    return schema === undefined || this.isOwnSchema(schema) ? '' : this.fold(schema);
  }

  private originalOf(name: QualifiedName): QualifiedName | undefined {
    const key = this.schemaKey(name.schema);
    const schema = this.schemas.has(key) ? this.schemas.get(key) : (name.schema ?? '');
    const original = schema === undefined ? undefined : plain({ schema: schema || undefined, name: name.name });
    return original && (this.options.existed?.(original) ?? true) ? original : undefined;
  }

  private put(name: QualifiedName, facts: Partial<TrackedTable>): TrackedTable {
    const table = { name, isGone: false, filledFrom: new Set<TrackedTable>(), columns: new Map(), ...facts };
    this.tables.set(this.keyOf(name), table);
    return table;
  }

  /** The table that a name means at this point. It is gone if there is none. */
  get(written: QualifiedName): TrackedTable {
    const name = this.resolved(written);
    const known = this.tables.get(this.keyOf(name));
    if (known) return known;
    const original = this.originalOf(name);
    return this.put(name, { original, isGone: original === undefined });
  }

  /** The tables that have been met and are still there. */
  get present(): TrackedTable[] {
    return [...this.tables.values()].filter(({ isGone }) => !isGone);
  }

  /** Frees a table's name, which uncovers the table that it hid, if any. */
  private vacate(table: TrackedTable): void {
    const beneath = this.hidden.get(table);
    this.hidden.delete(table);
    if (beneath) this.tables.set(this.keyOf(table.name), beneath);
    else this.put(table.name, { isGone: true });
  }

  private move(table: TrackedTable, to: QualifiedName): void {
    if (table.isGone) return;
    this.vacate(table);
    table.name = to;
    this.tables.set(this.keyOf(to), table);
  }

  private remove(table: TrackedTable): void {
    this.vacate(table);
    table.isGone = true;
  }

  private create(creation: CreateTable): void {
    const before = this.get(creation.table);
    if (creation.ifNotExists && !before.isGone && !creation.isTemporary) {
      if (!this.options.existed) before.creation ??= creation;
      return;
    }
    const { isFilled, reads } = creation.contents;
    const sources = isFilled || creation.object !== 'table' ? reads.map((name) => this.get(name)) : [];
    const table = this.put(before.name, { creation, filledFrom: new Set(sources) });
    if (creation.isTemporary && !isTemporary(before)) this.hidden.set(table, before);
    else before.isGone = true;
  }

  private drop({ object, names, isTemporary: onlyTemporary }: Drop): void {
    if (isTableKind(object)) {
      for (const table of names.map((name) => this.get(name)))
        if (!onlyTemporary || isTemporary(table)) this.remove(table);
    } else if (object === 'schema' || object === 'database') for (const { name } of names) this.moveSchema(name);
  }

  /** Renames a schema or, without a new name, drops it. */
  private moveSchema(from: string, to?: string): void {
    const key = this.schemaKey(from);
    for (const table of this.present.filter(({ name }) => this.schemaKey(name.schema) === key)) {
      if (to === undefined) this.remove(table);
      else this.move(table, this.resolved({ schema: to, name: table.name.name }));
    }
    const original = this.schemas.has(key) ? this.schemas.get(key) : key && from;
    this.schemas.set(key, undefined);
    if (to !== undefined) this.schemas.set(this.schemaKey(to), original);
  }

  private renameColumn(table: TrackedTable, from: string, to: string): void {
    const original = originalColumn(table, from);
    table.columns.set(from.toLowerCase(), undefined).set(to.toLowerCase(), original);
  }

  private movePartition(table: TrackedTable, verb: string, name: QualifiedName): void {
    if (verb === 'DETACH PARTITION') return;
    const other = verb === 'CONVERT PARTITION' ? this.put(this.resolved(name), {}) : this.get(name);
    if (verb !== 'CONVERT PARTITION') table.filledFrom.add(other);
    if (verb === 'CONVERT PARTITION' || verb === 'EXCHANGE PARTITION') other.filledFrom.add(table);
    if (verb === 'CONVERT TABLE') this.remove(other);
  }

  private alter(table: TrackedTable, action: Action): void {
    switch (action.kind) {
      case 'rename-table':
        this.move(table, this.resolved(action.to));
        return;
      case 'set-schema':
        this.move(table, this.resolved({ schema: action.schema, name: table.name.name }));
        return;
      case 'add-column':
        // After IF NOT EXISTS, the column may be one that was there before.
        if (!action.ifNotExists) table.columns.set(action.column.name.toLowerCase(), undefined);
        return;
      case 'drop-column':
        table.columns.set(action.column.toLowerCase(), undefined);
        return;
      case 'rename-column':
        this.renameColumn(table, action.column, action.to);
        return;
      case 'redefine-column':
        this.renameColumn(table, action.column, action.definition.name);
        return;
      case 'partition':
        if (action.table) this.movePartition(table, action.verb, action.table);
    }
  }

  private query(query: Query): void {
    const { into, writes, reads } = query;
    if (reads.length === 0 && !into) return;
    const sources = reads.map((name) => this.get(name));
    if (into) this.put(this.resolved(into), { creation: query, filledFrom: new Set(sources) });
    for (const { tables } of writes.filter(({ verb }) => verb === 'insert' || verb === 'merge'))
      for (const name of tables) for (const source of sources) this.get(name).filledFrom.add(source);
  }

  /** Takes note of what a statement does. Ask about its tables before this, by the names that it gives them. */
  note(operation: Operation): void {
    switch (operation.kind) {
      case 'create-table':
        this.create(operation);
        return;
      case 'drop':
        this.drop(operation);
        return;
      case 'rename-tables':
        for (const { from, to } of operation.renames) this.move(this.get(from), this.resolved(to));
        return;
      case 'alter-table': {
        const table = this.get(operation.table);
        for (const action of singleActions(operation.actions)) this.alter(table, action);
        return;
      }
      case 'alter':
        if (operation.object === 'schema' && operation.renamedTo)
          this.moveSchema(operation.name.name, operation.renamedTo);
        return;
      case 'query':
        this.query(operation);
        return;
      case 'use':
        this.entered = operation.database;
    }
  }
}

/** The names, in lower case, of the temporary tables that these statements leave behind. */
export function temporaryTables(statements: readonly Statement[]): string[] {
  const tracker = new TableTracker({ ignoresCase: true });
  for (const statement of statements) if (!QUERY_VERBS.includes(statement.verb)) tracker.note(operationOf(statement));
  return tracker.present.filter(isTemporary).map(({ name }) => name.name.toLowerCase());
}
