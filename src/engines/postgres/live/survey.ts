// Tries a script in the sandbox as it is written, and notes what each statement does.
import type { Statement } from '../../../sql/script.js';
import type { Operation } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import { controlsTransaction } from '../../../sql/transactions.js';
import type { Named } from '../../schema/model.js';
import { type SplitAction, splitAction } from './constraints.js';
import type { Fact, TrialOutcome } from './sandbox.js';
import type { ScriptContext } from './script-context.js';
import { blocksWrites, changedTable, onlyInserts } from './traits.js';

/** What one statement did in the sandbox. */
export interface Trial {
  statement: Statement;
  operation: Operation;
  /** The actions of an ALTER TABLE. Any other statement has none. */
  actions: SplitAction[];
  /** The oid of the copy that an ALTER TABLE or CREATE INDEX changes. */
  target?: string;
  /** The real tables that the statement may mean, where it is not certain that a copy stands for its table. */
  uncertainTables: Named[];
  /** This is absent if the statement was not tried. */
  outcome?: TrialOutcome;
  before: Fact[];
  after: Fact[];
  /** The oids of the copies that are partitioned. */
  partitioned: string[];
  /** An earlier statement of its transaction holds a lock that blocks writes to an existing table. */
  isUnderLock: boolean;
  /** It stands between a BEGIN and a COMMIT that enclose only a part of the script. */
  isInOwnTransaction: boolean;
}

/** What the statements so far have left for the next one. */
interface State {
  facts: Fact[];
  holdsLock: boolean;
  inExplicitTransaction: boolean;
  hasNewSearchPath: boolean;
}

const SETS_PATH = /\bsearch_path\b|^SET\s+(SESSION\s+|LOCAL\s+)?(SCHEMA|ROLE)\b/i;

export function addedBy({ before, after }: Trial): Fact[] {
  return after.filter((fact) => !before.some(({ oid, kind }) => oid === fact.oid && kind === fact.kind));
}

export function removedBy({ before, after }: Trial): Fact[] {
  return before.filter((fact) => !after.some(({ oid }) => oid === fact.oid));
}

function uncertainTables({ request, sandbox, tracker }: ScriptContext, table: Named, state: State): Named[] {
  const withName = (wanted: string): Named[] => request.tables.filter(({ name }) => name === wanted);
  if (table.schema === undefined)
    return state.hasNewSearchPath && withName(table.name).length > 1 ? withName(table.name) : [];
  if (sandbox.find(table)) return [];
  const original = tracker.get(table).original ?? table;
  // The search path may have decided which schema a moved table came from, so every table of that name counts.
  const isMoved = (original.schema ?? sandbox.ownSchema) !== table.schema;
  return withName(original.name).filter(({ schema = sandbox.ownSchema }) => isMoved || schema === table.schema);
}

async function tryStatement(context: ScriptContext, statement: Statement, state: State): Promise<Trial> {
  const { sandbox, existing, script } = context;
  const operation = operationOf(statement);
  const table = changedTable(operation);
  if (controlsTransaction(statement)) state.inExplicitTransaction = statement.effect === 'begin';
  state.holdsLock &&= script.isOneTransaction || state.inExplicitTransaction;
  const actions = table && operation.kind === 'alter-table' ? operation.actions : [];
  const trial: Trial = {
    statement,
    operation,
    actions: actions.map((action) => splitAction(statement.text, action)),
    target: table && sandbox.find(table),
    uncertainTables: table ? uncertainTables(context, table, state) : [],
    before: state.facts,
    after: state.facts,
    partitioned: [],
    isUnderLock: state.holdsLock,
    isInOwnTransaction: state.inExplicitTransaction && !script.isOneTransaction,
  };
  if (onlyInserts(statement)) return trial;
  const namesExisting = [...sandbox.relations.values()].some(
    (relation) => existing.has(relation.oid) && sandbox.isNamedIn(statement.text, relation),
  );
  if (!table || trial.target) trial.outcome = await sandbox.attempt(statement.text);
  if (trial.outcome) trial.after = state.facts = await sandbox.facts();
  trial.partitioned = [...sandbox.relations.values()].filter(({ kind }) => kind === 'p').map(({ oid }) => oid);
  const dropsIndex =
    operation.kind === 'drop' &&
    operation.object === 'index' &&
    removedBy(trial).some((old) => existing.has(old.table));
  state.holdsLock ||= dropsIndex || (namesExisting && blocksWrites(operation));
  state.hasNewSearchPath ||= /^(SET|SELECT)$/.test(statement.verb) && SETS_PATH.test(statement.text);
  context.tracker.note(operation);
  return trial;
}

/** Yields the trial of each statement that has yet to run, while the sandbox is as that statement has left it. */
export async function* survey(context: ScriptContext): AsyncGenerator<Trial> {
  const { statements, done } = context.script;
  const state: State = {
    facts: await context.sandbox.facts(),
    holdsLock: false,
    inExplicitTransaction: false,
    hasNewSearchPath: statements.slice(0, done).some(({ text }) => SETS_PATH.test(text)),
  };
  for (const statement of statements.slice(done)) yield await tryStatement(context, statement, state);
}
