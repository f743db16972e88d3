// Finds the statements of a script that can run in batches: those that fill its new columns, and those that ask for it.
import type { Batches, CatchUp, Part, Substitution } from '../engines/parts.js';
import type { Batching, BatchQuestions, OnlineScript } from '../engines/schema/live-changes.js';
import type { Named } from '../engines/schema/model.js';
import { asksForBatches } from '../migrations/allow-marks.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Action, AlterTable, ColumnDefinition, Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { shapeOf, tokensOf, unquote } from '../sql/tokens.js';
import { obstacleInLater, obstacleInSearchPath, obstacleInTable, obstacleToBatches } from './batch-obstacles.js';
import { type Fill, type NewColumn, planCatchUps, type Requirement } from './catch-ups.js';
import type { RunSchema } from './run-schema.js';

export interface FillContext {
  schema: RunSchema;
  batching: Batching;
  dialect: Dialect;
  estimateRows(table: Named): number;
}

/** Each is compared with every later statement, which a script of thousands of updates could not afford. */
const MOST_UNASKED = 50;

function requiredBy(action: Action): string[] {
  if (action.kind === 'set-not-null') return [action.column];
  if (action.kind === 'redefine-column')
    return action.definition.clauses.some(({ kind }) => kind === 'not-null') ? [action.column] : [];
  if (action.kind !== 'add-constraint') return [];
  const { type, columns, condition } = action.constraint;
  const [column, ...rest] = condition?.tokens ?? [];
  if (column && shapeOf(rest) === 'IS NOT NULL') return [unquote(column)];
  return type === 'primary' || type === 'not-null' ? columns : [];
}

/** The schema changes that a statement spells out in its strings, for a PREPARE to run. */
function operationsInStrings(statement: Statement): Operation[] {
  if (!/^(SET|SELECT|PREPARE|EXECUTE)$/.test(statement.verb)) return [];
  return tokensOf(statement)
    .flatMap((token) => (token.kind === 'string' ? unquote(token) : []))
    .filter((text) => /^\s*(ALTER|DROP|RENAME|TRUNCATE)\s/i.test(text))
    .map((text) => operationOf({ text, rules: statement.rules }));
}

function hasDefault({ clauses }: ColumnDefinition): boolean {
  return clauses.some((clause) =>
    clause.kind === 'default' ? shapeOf(clause.value.tokens) !== 'NULL' : /^(not-null|identity)$/.test(clause.kind),
  );
}

/** Reading a script notes its statements in the run's schema, so the scripts of a run must be read in order. */
export class Fills implements BatchQuestions {
  private fills: Fill[] = [];
  /** The other UPDATEs and DELETEs. A refusal advises the mark only for one that it would help. */
  private readonly unasked: Fill[] = [];
  /** The statements that ask for batches, each with the tables that it names. */
  readonly asked = new Map<Statement, TrackedTable[]>();
  private readonly added = new Map<TrackedTable, Map<string, NewColumn>>();
  private readonly defaultFills = new Map<Statement, Map<string, Part | { obstacle: string }>>();
  private readonly requirements: Requirement[] = [];

  /** The first `done` statements have run, so the live schema has their changes already. */
  constructor(
    private readonly context: FillContext,
    private readonly statements: readonly Statement[],
    private readonly done: number,
  ) {
    const { schema } = context;
    for (const [index, statement] of statements.entries()) {
      const operation = operationOf(statement);
      if (index >= done && asksForBatches(statement, statements[index - 1])) this.noteAsked(statement, operation);
      if (statement.verb === 'INSERT') continue;
      for (const later of [operation, ...operationsInStrings(statement)])
        for (const fill of [...this.fills, ...this.unasked]) fill.obstacle ??= obstacleInLater(later, fill, schema);
      if (operation.kind === 'alter-table') this.readAlteration(operation, index);
      else this.readWrite(operation, index);
      if (index >= done) schema.note(statement, operation);
    }
  }

  private noteAsked(statement: Statement, operation: Operation): void {
    const names =
      operation.kind === 'query'
        ? [...operation.writes.flatMap(({ tables }) => tables), ...operation.reads]
        : 'table' in operation && operation.table
          ? [operation.table]
          : [];
    this.asked.set(
      statement,
      names.flatMap((name) => this.context.schema.tablesCalled(name)),
    );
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
      const isCertain = !ifNotExists || !hasRun;
      added.set(column.name.toLowerCase(), { name: column.name, hasDefault: hasDefault(column), isCertain });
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
    const [other] = schema.firedBy(family, 'update');
    const obstacle =
      obstacleInTable(table, schema, batching) ??
      (other && `filling it would run the ${other.kind} ${other.name}`) ??
      (family.some((each) => schema.factsOf(each).hasRowSecurity) ? `${table.name.name} has row security` : undefined);
    if (obstacle || value === undefined) return { obstacle: obstacle ?? 'it has no default' };
    const kept = [...schema.factsOf(table).setOnUpdate].flatMap(([name, how]) =>
      how === 'on-update' ? `, ${quoteName(name)} = ${quoteName(name)}` : [],
    );
    const text = `UPDATE ${tableSql} SET ${quoteName(column.name)} = ${value}${kept.join('')} WHERE ${quoteName(column.name)} IS NULL`;
    return {
      kind: 'batches',
      batches: { table: tableSql, statements: [text], rows: estimateRows(table.original ?? table.name) },
    };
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
    if (!isAsked && !isFill && this.unasked.length >= MOST_UNASKED) return;
    const candidate = { statement, query, write, table };
    (isAsked || isFill ? this.fills : this.unasked).push({
      ...candidate,
      index,
      columns: isFill ? columns : [],
      reachedText: [statement, ...schema.reachedFrom(statement.text)].map(({ text }) => text).join('\n'),
      runsTriggers: schema.firedBy(schema.familyOf(table), 'update').length > 0,
      isAsked,
      obstacle: obstacleInSearchPath(this.statements.slice(0, index)) ?? obstacleToBatches(candidate, schema, batching),
    });
  }

  /**
   * A rerun cannot see whether an ADD IF NOT EXISTS found its column absent. The column counts as new if a fill of it has
   * begun, or if it has no values. `hasRow` runs a query.
   */
  async dropFillsOfOldColumns(hasRow: (sql: string) => Promise<boolean>): Promise<void> {
    const begun = this.fills.filter(({ index }) => index < this.done).flatMap(({ columns }) => columns);
    for (const fill of this.fills) {
      const tests = fill.columns
        .filter((column) => !column.isCertain && !begun.includes(column))
        .map(({ name }) => `${this.context.dialect.quoteName(name)} IS NOT NULL`);
      const query = `SELECT 1 FROM ${this.batchesOf([fill]).table} WHERE ${tests.join(' OR ')} LIMIT 1`;
      if (tests.length > 0 && (await hasRow(query))) fill.columns = [];
    }
    this.fills = this.fills.filter(({ isAsked, columns }) => isAsked || columns.length > 0);
  }

  batchingOf(statement: Statement): ReturnType<OnlineScript['batchingOf']> {
    const fill = this.fills.find((each) => each.statement === statement);
    return fill && (fill.obstacle === undefined ? (fill.isAsked ? 'asked' : 'possible') : { obstacle: fill.obstacle });
  }

  wouldBatchIfAsked(statement: Statement): boolean {
    return this.unasked.some((each) => each.statement === statement && each.obstacle === undefined);
  }

  defaultFillOf(statement: Statement, column: string): Part | { obstacle: string } {
    return this.defaultFills.get(statement)?.get(column) ?? { obstacle: 'the statement does not add it' };
  }

  private batchesOf(fills: readonly Fill[]): Batches {
    const { write, table } = fills[0] as Fill;
    const statements = fills.map(({ statement }) => statement.text);
    return {
      table: write.tables[0]?.source.text ?? '',
      statements,
      rows: this.context.estimateRows(table.original ?? table.name),
    };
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

  catchUpsFor(batched: readonly Statement[]): Map<number, CatchUp[]> {
    const { statements, done, requirements, context } = this;
    const fills = this.fills.filter(
      ({ statement, index, columns, obstacle }) =>
        columns.length > 0 && !obstacle && (index < done || batched.includes(statement)),
    );
    const batchesOf = this.batchesOf.bind(this);
    return planCatchUps({ statements, done, fills, requirements, dialect: context.dialect, batchesOf });
  }
}
