// Decides for one statement whether it runs as written, in another form, or not at all.
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import type { Operation, Query } from '../../../sql/statements/operations.js';
import type { TrackedTable } from '../../../sql/statements/table-tracker.js';
import type { QualifiedName } from '../../../sql/tokens.js';
import { ASK_FOR_BATCHES, cannotJudge, type Refusal } from '../../schema/live-changes.js';
import { readsRowCount } from '../row-count.js';
import { type Alteration, alterationOf, needsNoLockClause } from './alteration.js';
import { lockedTables } from './locked-tables.js';
import { type Decision, planBlocking, planWithoutLock, tryOnProbe } from './plan-alteration.js';
import { inPlaceOf, usingOf } from './prepared.js';
import type { Probes } from './probes.js';
import type { ScriptState } from './script-state.js';

/** A statement to decide on. */
export interface Subject {
  /** As the script has it. */
  written: Statement;
  /** What it runs, which differs for an EXECUTE. */
  statement: Statement;
  operation: Operation;
  isAllowed: boolean;
}

/** The live database, either before the run or when the statement's turn has come. */
export interface LiveView {
  isAtTurn: boolean;
  probes: Probes;
  /** The unique keys of each live table. */
  keys: Map<string, string[][]>;
}

const LATER_APART =
  'Move that later statement to a migration of its own, and commit it once the application writes the new column.';
const IN_CODE = 'Move it to a code migration, and go through the rows with `eachBatch`.';

function liveNameOf(table: TrackedTable, { isAtTurn }: LiveView): string | undefined {
  return (isAtTurn ? table.name : table.original)?.name;
}

function refuse(refusal: Refusal): Decision {
  return { refusals: [refusal] };
}

async function planAlteration(
  { written, isAllowed }: Subject,
  alteration: Alteration,
  state: ScriptState,
  live: LiveView,
): Promise<Decision> {
  const { request, script, tables, followsSet, holdsTableLocks } = state;
  const { schema, name } = alteration.table;
  if (schema !== undefined && schema !== request.connection.address.database)
    return refuse(cannotJudge(written, 'it is about another database'));
  const table = tables.get(alteration.table);
  if (needsNoLockClause(alteration) || !(await state.isLarge(table))) return {};
  if (holdsTableLocks && !isAllowed)
    return refuse({ statement: written, reason: `changes ${name} under LOCK TABLES`, remedy: 'Leave the lock out.' });
  const liveName = liveNameOf(table, live);
  const trial = await tryOnProbe(alteration, await live.probes.of(table, liveName), live.probes, request.hasTool);
  if (isAllowed) return {};
  const isPrepared = written.verb === 'EXECUTE';
  const change = {
    statement: written,
    alteration,
    followsSet,
    hasParameters: isPrepared && usingOf(written) !== '',
    inPlace: (text: string) => inPlaceOf(written, text),
    fillOf: (column: string) => (isPrepared ? { obstacle: 'it is prepared' } : script.defaultFillOf(written, column)),
  };
  if (trial.kind === 'blocks') return planBlocking(change, trial, liveName ?? '', request);
  // In its turn a statement needs no trial, since LOCK=NONE makes the server refuse it rather than block.
  if (trial.kind === 'denied' && !live.isAtTurn)
    return {
      ...refuse({
        statement: written,
        reason: `cannot be judged, since it could not be tried on an empty copy of ${name}: ${trial.message}`,
        remedy:
          'Connect to a server that takes writes, as a user who may create, alter and drop tables in this database.',
      }),
      isFinal: true,
    };
  return { ...planWithoutLock(change, request), isUntried: trial.kind !== 'passes' };
}

/** Refuses a query, or a statement such as CHECK TABLE, for each large table that it goes through under a lock. */
async function scanRefusals(subject: Subject, state: ScriptState, live: LiveView): Promise<Refusal[]> {
  const { written, statement, operation } = subject;
  const keysOf = (name: QualifiedName): string[][] | undefined => {
    const table = state.tables.get(name);
    return state.isInUse(table) ? (live.keys.get(liveNameOf(table, live) ?? '') ?? []) : undefined;
  };
  const remedy = operation.kind === 'maintain' ? 'Leave it out, and run it by hand at a quiet time.' : IN_CODE;
  const refusals: Refusal[] = [];
  for (const table of lockedTables(operation, statement, keysOf))
    if (await state.isLarge(state.tables.get(table)))
      refusals.push({ statement: written, reason: `goes through ${table.name}, and locks its rows meanwhile`, remedy });
  return refusals;
}

/** Why the statements around an UPDATE or DELETE rule out batches, and what to do about it. */
function obstacleAround(written: Statement, state: ScriptState): { obstacle: string; remedy: string } | undefined {
  const { statements } = state.script;
  const next = statements[statements.indexOf(written) + 1];
  if (state.holdsTableLocks) return { obstacle: 'it stands under LOCK TABLES', remedy: 'Leave the lock out.' };
  if (state.inOwnTransaction)
    return { obstacle: "it stands in the script's own transaction", remedy: 'Move it out of that transaction.' };
  if (next && readsRowCount(next))
    return { obstacle: 'the next statement reads ROW_COUNT()', remedy: 'Count the rows with a SELECT instead.' };
  return undefined;
}

function remedyFor({ obstacle }: { obstacle: string }): string {
  return obstacle.includes(' after it, ') ? LATER_APART : IN_CODE;
}

/** An UPDATE or DELETE runs in batches where it would lock a large table otherwise, or where its author asks for it. */
async function planQuery(subject: Subject, query: Query, state: ScriptState, live: LiveView): Promise<Decision> {
  const { written, isAllowed } = subject;
  const [write] = query.writes;
  const refusals = await scanRefusals(subject, state, live);
  const [first] = refusals;
  if (isAllowed || !write?.tables[0] || !/^(update|delete)$/.test(write.verb)) return { refusals };
  if (!(await state.isLarge(state.tables.get(write.tables[0])))) return { refusals };
  const batching = state.script.batchingOf(written);
  if (!first && batching !== 'asked') return {};
  const around = obstacleAround(written, state);
  const against = around ?? (typeof batching === 'object' ? { ...batching, remedy: remedyFor(batching) } : undefined);
  const mark = written.verb === 'EXECUTE' ? `Write it as a plain statement. ${ASK_FOR_BATCHES}` : ASK_FOR_BATCHES;
  if (against)
    return refuse({
      statement: written,
      reason: `${first ? `${first.reason}, and ` : ''}cannot run in batches, since ${against.obstacle}`,
      remedy: batching ? against.remedy : `${against.remedy} ${mark}`,
    });
  if (batching) return { isBatched: true };
  const markHelps =
    written.verb === 'EXECUTE' ? write.tables.length === 1 && !write.hasLimit : state.script.wouldBatchIfAsked(written);
  return { refusals: refusals.map((each) => ({ ...each, remedy: markHelps ? mark : IN_CODE })) };
}

/** The tables on which the decision about a statement depends. */
export function tablesAtStake({ statement, operation }: Subject): QualifiedName[] {
  const alteration = alterationOf(operation, statement);
  return alteration ? [alteration.table] : lockedTables(operation, statement, () => []);
}

/** Whether a statement runs other SQL, which cannot be seen: a procedure or a block. */
export function isIndirect(statement: Statement): boolean {
  return isOpaque(statement) && statement.verb !== 'DO';
}

export async function planStatement(subject: Subject, state: ScriptState, live: LiveView): Promise<Decision> {
  const { written, statement, operation } = subject;
  const alteration = alterationOf(operation, statement);
  if (alteration) return planAlteration(subject, alteration, state, live);
  if (operation.kind === 'query') return planQuery(subject, operation, state, live);
  if (operation.kind === 'use') return refuse(cannotJudge(written, 'it is about another database'));
  return { refusals: await scanRefusals(subject, state, live) };
}
