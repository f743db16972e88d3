// What is known of the schema at each point of a run, from the live schema and the text of the statements so far.
import { labelOf, type Named, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import { constraintsOf } from '../sql/statements/definitions.js';
import type { Action, ColumnDefinition, Constraint, Operation } from '../sql/statements/operations.js';
import { TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName } from '../sql/tokens.js';

/** A view, routine, trigger, rule or policy: something that runs SQL of its own. */
export interface Definition {
  kind: string;
  name: string;
  table?: TrackedTable;
  text: string;
}

/** The facts about one table. The names of columns are in lower case. */
export interface TableFacts {
  key?: { name?: string; columns: string[] };
  types: Map<string, string>;
  /** The columns that the server sets when others are updated, by ON UPDATE or as generated ones. */
  setOnUpdate: Map<string, 'on-update' | 'generated'>;
  hasRowSecurity: boolean;
  /** The columns of its unique and exclusion constraints that are checked only after a statement has ended. */
  deferrable?: string[];
  /** The storage engine, where the server has several. */
  storage?: string;
  /** The tables with a foreign key to this one, each with the columns that it refers to. */
  children: { table: TrackedTable; columns: string[] }[];
  /** The table that it is a partition of, or those that it inherits from. */
  parents: TrackedTable[];
}

const DEFINED_KINDS = /^(view|function|procedure|trigger|rule|policy)$/;
const lower = (name: string): string => name.toLowerCase();

export class RunSchema {
  readonly tracker: TableTracker;
  private definitions: Definition[];
  private readonly facts = new Map<TrackedTable, TableFacts>();

  constructor(model: SchemaModel, ownSchema: string) {
    this.tracker = new TableTracker({ ownSchemas: [ownSchema] });
    const lists = {
      view: model.views,
      function: model.routines,
      trigger: model.triggers,
      rule: model.rules,
      policy: model.policies,
    };
    this.definitions = Object.entries(lists).flatMap(([kind, objects]) =>
      objects.map(({ schema, name, table, sql }) => ({
        kind,
        name,
        table: table === undefined ? undefined : this.tracker.get({ schema, name: table }),
        text: sql,
      })),
    );
    for (const table of model.tables) this.learn(table, model);
    // The model gives the key of a partition only with its parent.
    for (const partition of model.tables.filter(({ options }) => options.partitionOf)) {
      const facts = this.factsOf(this.tracker.get(partition));
      facts.key ??= facts.parents[0] && this.factsOf(facts.parents[0]).key;
    }
  }

  factsOf(table: TrackedTable): TableFacts {
    const known = this.facts.get(table);
    if (known) return known;
    const facts = { types: new Map(), setOnUpdate: new Map(), hasRowSecurity: false, children: [], parents: [] };
    this.facts.set(table, facts);
    return facts;
  }

  private learn(table: Table, { tables }: SchemaModel): void {
    const get = (named: Named): TrackedTable => this.tracker.get(named);
    const facts = this.factsOf(get(table));
    const { primaryKey, columns, foreignKeys, options, dependsOn } = table;
    if (primaryKey) facts.key = { name: primaryKey.name, columns: primaryKey.columns.map(lower) };
    for (const { name, type, generated, options: clauses = '' } of columns) {
      facts.types.set(lower(name), type);
      if (generated || /\bON UPDATE\b/i.test(clauses))
        facts.setOnUpdate.set(lower(name), generated ? 'generated' : 'on-update');
    }
    facts.hasRowSecurity = Boolean(options.rowSecurity);
    facts.deferrable = table.indexes.flatMap(({ constraint = '', columns }) =>
      /\bDEFERRABLE\b/.test(constraint) ? columns.map(lower) : [],
    );
    facts.storage = options.engine;
    for (const { references } of foreignKeys)
      this.factsOf(get(references)).children.push({ table: get(table), columns: references.columns.map(lower) });
    if (options.partitionOf || options.inherits)
      facts.parents = tables.filter((other) => dependsOn.includes(`table ${labelOf(other)}`)).map(get);
  }

  /** The triggers, rules and policies of a table. */
  definitionsOn(table: TrackedTable): Definition[] {
    return this.definitions.filter((definition) => definition.table === table);
  }

  /** The triggers and rules that an UPDATE or a DELETE of these tables runs. */
  firedBy(tables: readonly TrackedTable[], verb: string): Definition[] {
    return tables
      .flatMap((table) => this.definitionsOn(table))
      .filter(
        ({ kind, text }) =>
          kind !== 'policy' && mentionsName(text.split(/\b(?:FOR EACH|EXECUTE|DO)\b/i)[0] ?? '', verb),
      );
  }

  /** The tables that a name may mean. One that is not in the connection's own schema may be in any other. */
  tablesCalled(name: Named): TrackedTable[] {
    const table = this.tracker.get(name);
    if (this.factsOf(table).types.size > 0) return [table];
    return [table, ...[...this.facts.keys()].filter((other) => lower(other.name.name) === lower(name.name))];
  }

  /** The tables whose names stand anywhere in these definitions. */
  tablesNamedIn(definitions: readonly { text: string }[]): TrackedTable[] {
    return [...this.facts.keys()].filter(({ name, original = name }) =>
      definitions.some(({ text }) => mentionsName(text, name.name) || mentionsName(text, original.name)),
    );
  }

  /** The table together with its partitions, its children by inheritance, and its parents of either kind. */
  familyOf(table: TrackedTable): TrackedTable[] {
    const [above, below] = [new Set([table]), new Set([table])];
    for (const each of above) for (const parent of this.factsOf(each).parents) above.add(parent);
    for (const each of below)
      for (const [other, { parents }] of this.facts) if (parents.includes(each)) below.add(other);
    return [...new Set([...above, ...below])];
  }

  /** The views and routines that a text names, and those that they name in turn. */
  reachedFrom(text: string): Definition[] {
    const named = (within: string): Definition[] =>
      this.definitions.filter(({ table, name }) => !table && mentionsName(within, name));
    const reached = new Set(named(text));
    for (const definition of reached) for (const next of named(definition.text)) reached.add(next);
    return [...reached];
  }

  private noteConstraint(table: TrackedTable, { type, name, columns, references }: Constraint): void {
    if (type === 'primary') this.factsOf(table).key = { name, columns: columns.map(lower) };
    if (!references) return;
    // The reader does not say which columns a key refers to, so any may be meant.
    const { children, types } = this.factsOf(this.tracker.get(references));
    children.push({ table, columns: [...types.keys()] });
  }

  private noteColumn(table: TrackedTable, column: ColumnDefinition): void {
    const facts = this.factsOf(table);
    facts.types.set(lower(column.name), lower(column.type.text));
    facts.setOnUpdate.delete(lower(column.name));
    for (const { kind } of column.clauses)
      if (kind === 'on-update' || kind === 'generated') facts.setOnUpdate.set(lower(column.name), kind);
    for (const constraint of constraintsOf(column)) this.noteConstraint(table, constraint);
  }

  /** Moves the facts about a column to its new name, or forgets them. */
  private moveColumn(table: TrackedTable, from: string, to?: string): void {
    const { types, setOnUpdate, key, children } = this.factsOf(table);
    for (const facts of [types, setOnUpdate] as Map<string, string>[]) {
      const fact = facts.get(lower(from));
      facts.delete(lower(from));
      if (fact !== undefined && to !== undefined) facts.set(lower(to), fact);
    }
    for (const list of key ? [key, ...children] : children)
      list.columns = list.columns.map((column) => (column === lower(from) ? lower(to ?? from) : column));
    if (to === undefined && key?.columns.includes(lower(from))) this.factsOf(table).key = undefined;
  }

  private noteColumnChange(table: TrackedTable, action: Action): void {
    if (action.kind === 'add-column' && !this.factsOf(table).types.has(lower(action.column.name)))
      this.noteColumn(table, action.column);
    if (action.kind === 'drop-column') this.moveColumn(table, action.column);
    if (action.kind === 'rename-column') this.moveColumn(table, action.column, action.to);
    if (action.kind !== 'redefine-column') return;
    this.moveColumn(table, action.column, action.definition.name);
    this.noteColumn(table, action.definition);
  }

  private noteAction(table: TrackedTable, action: Action): void {
    const facts = this.factsOf(table);
    this.noteColumnChange(table, action);
    if (action.kind === 'add-constraint') this.noteConstraint(table, action.constraint);
    if (action.kind === 'drop-constraint' && (action.type === 'primary' || action.name === facts.key?.name))
      facts.key = undefined;
    if (action.kind === 'partition' && action.verb === 'ATTACH PARTITION' && action.table)
      this.factsOf(this.tracker.get(action.table)).parents.push(table);
    if (action.kind === 'table-setting' && /^(EN|DIS)ABLE\s+ROW\b/i.test(action.source.text))
      facts.hasRowSecurity = action.setting === 'ENABLE';
  }

  private define(kind: string, name: string, text?: string, table?: TrackedTable): void {
    if (!DEFINED_KINDS.test(kind)) return;
    // Functions of one name may differ in their parameters, so a new one does not replace the others.
    if (kind !== 'function')
      this.definitions = this.definitions.filter(
        (each) => each.kind !== kind || each.name !== name || (table !== undefined && each.table !== table),
      );
    if (text !== undefined) this.definitions.push({ kind, name, table, text });
  }

  note({ text }: Statement, operation: Operation): void {
    const { tracker } = this;
    const table = 'table' in operation && operation.table ? tracker.get(operation.table) : undefined;
    tracker.note(operation);
    if (operation.kind === 'alter-table' && table)
      for (const action of singleActions(operation.actions)) this.noteAction(table, action);
    if (operation.kind === 'create') this.define(operation.object, operation.name.name, text, table);
    if (operation.kind === 'drop')
      for (const { name } of operation.names) this.define(operation.object, name, undefined, table);
    if (operation.kind !== 'create-table') return;
    this.define(operation.object, operation.table.name, text);
    const made = tracker.get(operation.table);
    if (made === table && this.facts.has(made)) return;
    const { columns, constraints, parents } = operation.contents;
    for (const column of columns) this.noteColumn(made, column);
    for (const constraint of constraints) this.noteConstraint(made, constraint);
    this.factsOf(made).parents = parents.map((parent) => tracker.get(parent));
  }
}
