// Finds the statements of a script that can run in batches: those that fill its new columns, and those that ask for it.
import type { Batches, CatchUp, Part, Substitution } from '../engines/parts.js';
import type { Batching, OnlineScript } from '../engines/schema/live-changes.js';
import type { Named } from '../engines/schema/model.js';
import { asksForBatches } from '../migrations/allow-marks.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Action, AlterTable, ColumnDefinition, Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName } from '../sql/tokens.js';
import { type Candidate, obstacleIn, obstacleInKey, obstacleToBatches } from './batch-obstacles.js';
import type { RunSchema } from './run-schema.js';

/** A column that the script adds. After IF NOT EXISTS in a part that has run, it may have been there before. */
interface NewColumn {
  name: string;
  hasDefault: boolean;
  isCertain: boolean;
}

interface Fill extends Candidate {
  index: number;
  /** The new columns that it sets. A statement that only asks for batches may set others, and then has none here. */
  columns: NewColumn[];
  isAsked: boolean;
  obstacle?: string;
}

export interface FillContext {
  schema: RunSchema;
  batching: Batching;
  dialect: Dialect;
  estimateRows(table: Named): number;
}

function requiredBy(action: Action): string[] {
  if (action.kind === 'set-not-null') return [action.column];
  if (action.kind === 'redefine-column')
    return action.definition.clauses.some(({ kind }) => kind === 'not-null') ? [action.column] : [];
  return action.kind === 'add-constraint' && /^(primary|not-null)$/.test(action.constraint.type)
    ? action.constraint.columns
    : [];
}

function nullsAdvice(table: string, column: string): string {
  return `${table}.${column} was filled just before this, and some rows have NULL in it all the same. Either the application keeps writing such rows, or the UPDATE leaves them so. Deploy code that writes the column, give it a default, or fill those rows yourself.`;
}

/** Reading a script notes its statements in the run's schema, so the scripts of a run must be read in order. */
export class Fills implements Pick<OnlineScript, 'batchingOf' | 'defaultFillOf'> {
  private readonly fills: Fill[] = [];
  private readonly added = new Map<TrackedTable, Map<string, NewColumn>>();
  private readonly defaultFills = new Map<Statement, Map<string, Part | { obstacle: string }>>();
  /** The statements that forbid NULL in a new column. */
  private readonly requirements: { index: number; table: TrackedTable; column: NewColumn }[] = [];

  /** The first `done` statements have run, so the live schema has their changes already. */
  constructor(
    private readonly context: FillContext,
    private readonly statements: readonly Statement[],
    private readonly done: number,
  ) {
    const { schema } = context;
    for (const [index, statement] of statements.entries()) {
      if (statement.verb === 'INSERT') continue;
      const operation = operationOf(statement);
      for (const fill of this.fills)
        if (fill.write.verb === 'update') fill.obstacle ??= obstacleIn(operation, fill, schema);
      if (operation.kind === 'alter-table') this.readAlteration(operation, index);
      else this.readWrite(operation, index);
      if (index >= done) schema.note(statement, operation);
    }
  }

  private readAlteration({ table: name, actions }: AlterTable, index: number): void {
    const statement = this.statements[index] as Statement;
    const table = this.context.schema.tracker.get(name);
    const added = this.added.get(table) ?? new Map<string, NewColumn>();
    this.added.set(table, added);
    for (const action of singleActions(actions)) {
      for (const column of requiredBy(action).flatMap((each) => added.get(each.toLowerCase()) ?? []))
        this.requirements.push({ index, table, column });
      if (action.kind === 'drop-column' || action.kind === 'rename-column') added.delete(action.column.toLowerCase());
      if (action.kind !== 'add-column') continue;
      const { column, ifNotExists } = action;
      const hasRun = index < this.done;
      if (ifNotExists && !hasRun && this.context.schema.factsOf(table).types.has(column.name.toLowerCase())) continue;
      const hasDefault = column.clauses.some(
        ({ kind, source }) =>
          kind !== 'null' && !/^DEFAULT\s+NULL$/i.test(source.text) && /^(default|not-null|identity)$/.test(kind),
      );
      added.set(column.name.toLowerCase(), { name: column.name, hasDefault, isCertain: !ifNotExists || !hasRun });
      const known = this.defaultFills.get(statement) ?? new Map();
      this.defaultFills.set(statement, known.set(column.name, this.defaultFill(table, name.source.text, column)));
    }
  }

  /** Adding a column fires no trigger and changes no other column, so its fill must do neither. */
  private defaultFill(table: TrackedTable, tableSql: string, column: ColumnDefinition): Part | { obstacle: string } {
    const { schema, batching, dialect, estimateRows } = this.context;
    const { quoteName } = dialect;
    const [value] = column.clauses.flatMap((clause) => (clause.kind === 'default' ? clause.value.text : []));
    const family = schema.familyOf(table);
    const other = family
      .flatMap((each) => schema.definitionsOn(each))
      .find(
        ({ kind, text }) =>
          kind !== 'policy' && /\bUPDATE\b/i.test(text.split(/\b(?:FOR EACH|EXECUTE|DO)\b/i)[0] ?? ''),
      );
    const obstacle =
      obstacleInKey(table, schema, batching) ??
      (other && `filling it would run the ${other.kind} ${other.name}`) ??
      (family.some((each) => schema.factsOf(each).hasRowSecurity) ? `${table.name.name} has row security` : undefined);
    if (obstacle || value === undefined) return { obstacle: obstacle ?? 'it has no default' };
    const kept = [...schema.factsOf(table).setOnUpdate].flatMap(([name, how]) =>
      how === 'on-update' ? `, ${quoteName(name)} = ${quoteName(name)}` : [],
    );
    const text = `UPDATE ${tableSql} SET ${quoteName(column.name)} = ${value}${kept.join('')} WHERE ${quoteName(column.name)} IS NULL`;
    return { kind: 'batches', batches: { table: tableSql, statements: [text], rows: estimateRows(table.name) } };
  }

  private readWrite(query: Operation, index: number): void {
    const { schema, batching } = this.context;
    const statement = this.statements[index] as Statement;
    const [write] = query.kind === 'query' ? query.writes : [];
    if (query.kind !== 'query' || !write?.tables[0] || (write.verb !== 'update' && write.verb !== 'delete')) return;
    const table = schema.tracker.get(write.tables[0]);
    const assigned = write.assignments.flatMap(({ columns }) => columns);
    const columns = assigned.flatMap((name) => this.added.get(table)?.get(name.toLowerCase()) ?? []);
    const isFill = assigned.length > 0 && columns.length === assigned.length;
    const isAsked = asksForBatches(statement, this.statements[index - 1]);
    if (!isAsked && !(isFill && (index < this.done || columns.every(({ isCertain }) => isCertain)))) return;
    const candidate = { statement, query, write, table };
    const isOfOneTable = query.writes.length === 1 && write.tables.length === 1 && !write.isInner;
    const obstacle = isOfOneTable
      ? obstacleToBatches(candidate, schema, batching)
      : 'it may change more than one table';
    this.fills.push({ ...candidate, index, columns: isFill ? columns : [], isAsked, obstacle });
  }

  batchingOf(statement: Statement): ReturnType<OnlineScript['batchingOf']> {
    const fill = this.fills.find((each) => each.statement === statement);
    return fill && (fill.obstacle === undefined ? (fill.isAsked ? 'asked' : 'possible') : { obstacle: fill.obstacle });
  }

  defaultFillOf(statement: Statement, column: string): Part | { obstacle: string } {
    return this.defaultFills.get(statement)?.get(column) ?? { obstacle: 'the statement does not add it' };
  }

  /** The statements that ask for batches and cannot have them, with their tables. */
  get askedInVain(): { statement: Statement; table: Named; obstacle: string }[] {
    return this.fills.flatMap(({ statement, table, isAsked, obstacle, index }) =>
      isAsked && obstacle && index >= this.done ? { statement, table: table.name, obstacle } : [],
    );
  }

  private batchesOf(fills: readonly Fill[]): Batches {
    const { write, table } = fills[0] as Fill;
    const statements = fills.map(({ statement }) => statement.text);
    return { table: write.tables[0]?.source.text ?? '', statements, rows: this.context.estimateRows(table.name) };
  }

  /** Neighbours on one table share their batches, so that a row which is written meanwhile gets all of them or none. */
  substitutionsFor(batched: readonly Statement[]): Substitution[] {
    const runs: Fill[][] = [];
    for (const fill of this.fills.filter(({ statement }) => batched.includes(statement))) {
      const previous = runs.at(-1)?.at(-1);
      const joins =
        previous?.table === fill.table &&
        previous.index === fill.index - 1 &&
        previous.columns.length > 0 &&
        fill.columns.length > 0;
      if (joins) runs.at(-1)?.push(fill);
      else runs.push([fill]);
    }
    return runs.map((fills) => ({
      first: fills[0]?.index ?? 0,
      last: fills.at(-1)?.index ?? 0,
      parts: [{ kind: 'batches', batches: this.batchesOf(fills) }],
    }));
  }

  /** Repeats the fills of a table on the rows that none of them has reached, if that cannot change a row twice. */
  private catchUpOf(fills: readonly Fill[]): CatchUp[] {
    const columns = [...new Set(fills.flatMap((fill) => fill.columns))];
    const readsOwnResult = fills.some(({ write }) =>
      write.assignments.some(({ value }) =>
        columns.some(({ name, hasDefault }) => hasDefault && mentionsName(value.text, name)),
      ),
    );
    const empty = columns
      .filter(({ hasDefault }) => !hasDefault)
      .map(({ name }) => this.context.dialect.quoteName(name));
    return empty.length === 0 || readsOwnResult ? [] : [{ ...this.batchesOf(fills), columns: empty }];
  }

  /** A catch-up comes before each statement that forbids NULL in a filled column, and at the end of a rerun. */
  catchUpsFor(batched: readonly Statement[]): Map<number, CatchUp[]> {
    const counting = this.fills.filter(
      ({ statement, index, columns, obstacle }) =>
        columns.length > 0 && !obstacle && (index < this.done || batched.includes(statement)),
    );
    const before = (index: number, table: TrackedTable): Fill[] =>
      counting.filter((fill) => fill.table === table && fill.index < index);
    const catchUps = new Map<number, CatchUp[]>();
    const add = (index: number, more: CatchUp[]): unknown =>
      more.length > 0 && catchUps.set(index, [...(catchUps.get(index) ?? []), ...more]);
    for (const table of new Set(counting.map((fill) => fill.table))) {
      const due = this.requirements.filter(
        ({ index, table: own, column }) =>
          own === table && before(index, table).some(({ columns }) => columns.includes(column)),
      );
      for (const { index, column } of due) {
        const required = {
          column: this.context.dialect.quoteName(column.name),
          advice: nullsAdvice(table.name.name, column.name),
        };
        add(
          index,
          this.catchUpOf(before(index, table)).map((catchUp) => ({ ...catchUp, required })),
        );
      }
      const isLater = due.some(({ index }) => index >= this.done);
      if (!isLater && before(this.done, table).length > 0)
        add(this.statements.length, this.catchUpOf(before(Infinity, table)));
    }
    return catchUps;
  }
}
