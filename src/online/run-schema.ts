// What is known of the schema at each point of a run, from the live schema and the text of the statements so far.
import { labelOf, type Named, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import { constraintsOf } from '../sql/statements/definitions.js';
import type { Action, ColumnDefinition, Constraint, Operation } from '../sql/statements/operations.js';
import { originalColumn, TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName } from '../sql/tokens.js';

/** A view, routine, trigger, rule or policy: something that runs SQL of its own. */
export interface Definition {
  kind: string;
  name: string;
  table?: TrackedTable;
  text: string;
}

/** The facts about one table. Columns have the names that they had when the fact was noted, in lower case. */
export interface TableFacts {
  key?: { name?: string; columns: string[] };
  types: Map<string, string>;
  /** The columns that the server sets when others are updated, by ON UPDATE or as generated ones. */
  setOnUpdate: Map<string, 'on-update' | 'generated'>;
  hasRowSecurity: boolean;
  /** The tables with a foreign key to this one, each with the columns that it refers to if they are known. */
  children: { table: TrackedTable; columns?: string[] }[];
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
    for (const { references } of foreignKeys)
      this.factsOf(get(references)).children.push({ table: get(table), columns: references.columns.map(lower) });
    if (options.partitionOf || options.inherits)
      facts.parents = tables.filter((other) => dependsOn.includes(`table ${labelOf(other)}`)).map(get);
  }

  /** The triggers, rules and policies of a table. */
  definitionsOn(table: TrackedTable): Definition[] {
    return this.definitions.filter((definition) => definition.table === table);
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

  /** Whether a column, by its name now, is one of those in a fact. */
  isAmong(table: TrackedTable, column: string, noted: Iterable<string>): boolean {
    const names = [column, originalColumn(table, column) ?? column].map(lower);
    return [...noted].some((name) => names.includes(name));
  }

  private noteConstraint(table: TrackedTable, { type, name, columns, references }: Constraint): void {
    if (type === 'primary') this.factsOf(table).key = { name, columns: columns.map(lower) };
    if (references) this.factsOf(this.tracker.get(references)).children.push({ table });
  }

  private noteColumn(table: TrackedTable, column: ColumnDefinition): void {
    const facts = this.factsOf(table);
    facts.types.set(lower(column.name), lower(column.type.text));
    facts.setOnUpdate.delete(lower(column.name));
    for (const { kind } of column.clauses)
      if (kind === 'on-update' || kind === 'generated') facts.setOnUpdate.set(lower(column.name), kind);
    for (const constraint of constraintsOf(column)) this.noteConstraint(table, constraint);
  }

  private noteAction(table: TrackedTable, action: Action): void {
    const facts = this.factsOf(table);
    if (action.kind === 'add-column') this.noteColumn(table, action.column);
    if (action.kind === 'redefine-column') this.noteColumn(table, action.definition);
    if (action.kind === 'add-constraint') this.noteConstraint(table, action.constraint);
    if (action.kind === 'drop-column') facts.setOnUpdate.delete(lower(action.column));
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
