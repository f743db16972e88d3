// Decides from a statement's trial whether it blocks a large table, and refuses it if no online form can help.
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import { operationOf } from '../../../sql/statements/read.js';
import { mentionsName, shapeOf, tokensOf } from '../../../sql/tokens.js';
import { ASK_FOR_BATCHES, cannotJudge, DOES, IN_NEW_COLUMN, type Refusal } from '../../schema/live-changes.js';
import type { Named } from '../../schema/model.js';
import { childrenReached, functionThatMayLock, tablesCheckedForDomain } from './hidden-work.js';
import { scannedBy } from './query-plans.js';
import { firstLarge, isLargeCopy, type LargeWork, largeWorkIn, type ScriptContext } from './script-context.js';
import type { Trial } from './survey.js';
import {
  allowsWrites,
  changedTable,
  hasQueryPlan,
  isConcurrent,
  mayReadRows,
  onlyInserts,
  takesColumnOrName,
} from './traits.js';
import { withDefaultFills } from './volatile-defaults.js';

export interface Finding extends Trial {
  /** What the statement would do to a large table under a lock that blocks writes. */
  blocking?: LargeWork;
  refusal?: Refusal;
  isBatched?: boolean;
  /** It is a query that goes through a large table. */
  isLong?: boolean;
}

export const AT_QUIET_TIME = 'Run it at a quiet time.';
export const WITHOUT_TRANSACTION =
  'write `transaction:false` after `-- migrate:up` or `-- migrate:down`, and leave out any BEGIN and COMMIT.';
const DEFAULT_APART =
  'Add the column without a default and without NOT NULL, and set the default in a second statement. Fill the old rows in a later migration.';
const REWRITING_SETTINGS = ['SET TABLESPACE', 'SET LOGGED', 'SET UNLOGGED'];

export function noForm({ statement, blocking }: Finding, why = ''): Refusal {
  const what = blocking ? `${DOES[blocking.work]} ${blocking.table} under a lock, and ` : '';
  return {
    statement,
    reason: `${what}has no online form${why && `: ${why}`}`,
    remedy:
      'Run it at a quiet time. If it makes several changes, each may have an online form in a migration of its own.',
  };
}

/** Refuses a statement whose text does not show what it will run. */
export function refuseOpaque(statement: Statement): Refusal | undefined {
  const isUnknown = isOpaque(statement) || statement.verb === 'EXECUTE';
  return isUnknown ? cannotJudge(statement, 'what it runs is not known before it does') : undefined;
}

/** For a statement whose rewrite no temporary copy can show, gives the tables concerned and what to do instead. */
function untriedRewrite(
  context: ScriptContext,
  trial: Trial,
): { tables: readonly Named[]; remedy: string } | undefined {
  const { statement, operation, before } = trial;
  const all = context.request.tables;
  const named = (): Named[] => all.filter(({ name }) => mentionsName(statement.text, name));
  switch (operation.kind) {
    case 'maintain': {
      const { verb, options, names, rest } = operation;
      if (verb === 'CLUSTER' || (verb === 'VACUUM' && options.includes('FULL')))
        return { tables: names.length > 0 ? named() : all, remedy: 'Use pg_repack, or run it at a quiet time.' };
      if (verb !== 'REFRESH MATERIALIZED VIEW' || isConcurrent(operation) || shapeOf(rest.tokens) === 'WITH NO DATA')
        return undefined;
      return { tables: named(), remedy: 'Give the view a unique index, and refresh it CONCURRENTLY.' };
    }
    case 'alter-table':
      return operation.actions.some(
        (each) => each.kind === 'table-setting' && REWRITING_SETTINGS.includes(each.setting),
      )
        ? { tables: named(), remedy: AT_QUIET_TIME }
        : undefined;
    case 'alter': {
      if (operation.object !== 'index' || !shapeOf(operation.rest.tokens).startsWith('SET TABLESPACE'))
        return undefined;
      const indexes = before.filter(({ name }) => name === operation.name.name);
      const tables = indexes.flatMap(({ table }) => context.sandbox.originals.get(table)?.named ?? []);
      return { tables: [...named(), ...tables], remedy: AT_QUIET_TIME };
    }
    case 'other':
      return /^ALTER .* ALL IN TABLESPACE/.test(shapeOf(tokensOf(statement, 6)))
        ? { tables: all, remedy: AT_QUIET_TIME }
        : undefined;
    default:
      return undefined;
  }
}

/** Refuses work on a large table that a trial in the sandbox cannot show. */
async function refuseUntriedWork(context: ScriptContext, trial: Trial): Promise<Refusal | undefined> {
  const { statement, operation } = trial;
  const { connection } = context.request;
  const rewrite = untriedRewrite(context, trial);
  const table = rewrite && (await firstLarge(context, rewrite.tables));
  if (table) return { statement, reason: `rewrites ${table.name}, and blocks it meanwhile`, remedy: rewrite.remedy };
  const called = await functionThatMayLock(connection, statement);
  if (called) return cannotJudge(statement, `the function ${called} may change a table`);
  const checked = await firstLarge(context, await tablesCheckedForDomain(connection, operation));
  return (
    checked && {
      statement,
      reason: `scans ${checked.name}, and blocks writes to it meanwhile`,
      remedy: 'Add the constraint NOT VALID, or put a check on the table instead.',
    }
  );
}

/** Whether the statement changes a table that an earlier script fills from a large one, and whose own trial failed. */
async function lacksCopy({ request, script, tracker }: ScriptContext, { operation, target }: Trial): Promise<boolean> {
  const table = changedTable(operation);
  if (!table || target) return false;
  const { creation, filledFrom } = tracker.get(table);
  if (creation?.kind !== 'create-table' || creation.object !== 'table' || creation.isTemporary || filledFrom.size === 0)
    return false;
  const isOwn = script.statements
    .map(operationOf)
    .some((each) => each.kind === 'create-table' && each.table.name === table.name);
  return !isOwn && request.isLarge(tracker.get(table).name);
}

/** Besides its own table, a change of type reads those that refer to it, and a new partition reads its siblings. */
async function mayReachLargeCopy(context: ScriptContext, { operation, actions, target }: Trial): Promise<boolean> {
  const { sandbox } = context;
  const isRetyped = actions.some(({ action }) => action.kind === 'set-type');
  const referring = [...sandbox.relations.values()].filter(
    ({ referenced }) => isRetyped && referenced.includes(target ?? ''),
  );
  const others = [
    ...actions.flatMap(({ action }) => (action.kind === 'partition' ? (action.table ?? []) : [])),
    ...(operation.kind === 'create-table' && operation.contents.isPartition ? operation.contents.parents : []),
  ];
  for (const oid of [target, ...referring.map((each) => each.oid), ...others.map((each) => sandbox.find(each))])
    if (await isLargeCopy(context, oid)) return true;
  return false;
}

/** Refuses a statement that may block a large table, if its trial failed or may have been on the wrong table. */
async function refuseInconclusive(context: ScriptContext, trial: Trial): Promise<Refusal | undefined> {
  const { statement, operation, outcome } = trial;
  if (!mayReadRows(operation) || allowsWrites(operation)) return undefined;
  if (await firstLarge(context, trial.uncertainTables))
    return {
      ...cannotJudge(statement, `it is not clear which table ${changedTable(operation)?.name} is at that point`),
      remedy: "Give the table's schema, and commit this migration in a run of its own.",
    };
  const commitFirst = 'If it needs an earlier migration of this run, commit that one first.';
  if (await lacksCopy(context, trial))
    return { ...cannotJudge(statement, 'no empty copy of its table could be made'), remedy: commitFirst };
  if (typeof outcome !== 'string' || !(await mayReachLargeCopy(context, trial))) return undefined;
  return {
    ...cannotJudge(statement, `on an empty copy of the table it fails with: ${outcome}`),
    remedy: `Correct it. ${commitFirst}`,
  };
}

/** The name of a large table that a query, or a CREATE that is filled from one, reads more of as the table grows. */
async function largeTableScanned(context: ScriptContext, { statement, operation }: Trial): Promise<string | undefined> {
  const { sandbox, request } = context;
  const isFilled = operation.kind === 'create-table' && operation.contents.isFilled;
  if (!isFilled && !hasQueryPlan(statement, operation)) return undefined;
  const query = { parts: [sandbox.redirect(statement.text)], values: [] };
  const planned = isFilled ? undefined : await scannedBy(request.connection, query, 'once').catch(() => undefined);
  // Without a plan, every copy that the statement names counts as scanned.
  const named = [...sandbox.relations.values()].filter((relation) => sandbox.isNamedIn(statement.text, relation));
  for (const { schema, name } of planned ?? named) {
    const isLarge = schema?.startsWith('pg_temp')
      ? isLargeCopy(context, sandbox.find({ name }))
      : request.isLarge({ schema: schema === sandbox.ownSchema ? undefined : schema, name });
    if (await isLarge) return name;
  }
  return (await firstLarge(context, await childrenReached(request.connection, operation)))?.name;
}

async function blockingWork(context: ScriptContext, trial: Trial): Promise<LargeWork | undefined> {
  const { operation, outcome, isUnderLock } = trial;
  if (!(outcome instanceof Map)) return undefined;
  // A concurrent build runs outside any transaction, so no earlier lock is still held.
  const isHarmless = allowsWrites(operation) && (!isUnderLock || operation.kind === 'create-index');
  return isHarmless ? undefined : largeWorkIn(context, outcome);
}

async function judgeRewrite(context: ScriptContext, trial: Trial, blocking: LargeWork): Promise<Finding> {
  const actions = await withDefaultFills(context, trial);
  const isObstacle = typeof actions === 'string';
  if (!isObstacle && actions.some(({ fill }) => fill)) return { ...trial, actions, blocking };
  const why = isObstacle ? `. Its default cannot be filled in batches, since ${actions}` : '';
  const reason = `rewrites ${blocking.table}, and blocks reads and writes meanwhile${why}`;
  const remedy = isObstacle ? DEFAULT_APART : IN_NEW_COLUMN;
  return { ...trial, blocking, refusal: { statement: trial.statement, reason, remedy } };
}

/** The shortest way to run a query that goes through a large table, and now does so under a lock. */
function scanRemedy({ script }: ScriptContext, { statement, isInOwnTransaction }: Trial): string {
  if (isInOwnTransaction) return 'Move it behind the COMMIT.';
  const takesAway = script.statements
    .slice(script.statements.indexOf(statement) + 1)
    .some(
      (each) =>
        /^(DROP (TABLE|VIEW)|TRUNCATE)/.test(shapeOf(tokensOf(each, 2))) || takesColumnOrName(operationOf(each)),
    );
  if (takesAway)
    return 'Make it three migrations: what stands before this statement, this statement under `-- migrate:batch`, and the rest. Commit the rest only once the application no longer writes to what it drops or renames.';
  const start = script.wouldBatchIfAsked(statement) ? `${ASK_FOR_BATCHES} Or move` : 'Move';
  return `${start} it and what follows it to migrations of their own. Or, if the application may meet the state after each statement, ${WITHOUT_TRANSACTION}`;
}

/** Judges a statement that does no work on a large table under a lock of its own. */
async function judgeQuery(context: ScriptContext, trial: Trial): Promise<Finding> {
  const { statement, operation, isUnderLock, isInOwnTransaction } = trial;
  const batching = isInOwnTransaction
    ? { obstacle: 'it stands between BEGIN and COMMIT' }
    : context.script.batchingOf(statement);
  const written = operation.kind === 'query' ? operation.writes[0]?.tables[0] : undefined;
  const isOfLargeTable = written !== undefined && (await isLargeCopy(context, context.sandbox.find(written)));
  if (batching === 'asked' && isOfLargeTable) return { ...trial, isBatched: true };
  const scanned = await largeTableScanned(context, trial);
  if (!scanned) return trial;
  if (typeof batching === 'string') return { ...trial, isBatched: true };
  if (!isUnderLock) return { ...trial, isLong: true };
  const why = typeof batching === 'object' ? `. It cannot run in batches, since ${batching.obstacle}` : '';
  const reason = `scans ${scanned} while an earlier statement's lock blocks writes${why}`;
  return { ...trial, refusal: { statement, reason, remedy: scanRemedy(context, trial) } };
}

/** The sandbox must be as the statement has left it. */
export async function judge(context: ScriptContext, trial: Trial): Promise<Finding> {
  const { statement } = trial;
  if (onlyInserts(statement) || context.script.isAllowed(statement)) return trial;
  const refusal =
    (await refuseUntriedWork(context, trial)) ?? refuseOpaque(statement) ?? (await refuseInconclusive(context, trial));
  if (refusal) return { ...trial, refusal };
  const blocking = await blockingWork(context, trial);
  if (blocking?.work === 'rewrite') return judgeRewrite(context, trial, blocking);
  return blocking ? { ...trial, blocking } : judgeQuery(context, trial);
}
