// Goes through the statements of a run, and decides for each whether it runs as written, in another form, or not at all.
import { mysql } from '../../../sql/dialects/mysql.js';
import { type Assignment, assignmentsOf } from '../../../sql/dialects/mysql-set.js';
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import type { Operation, Query } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import { isTemporary, type TableTracker, type TrackedTable } from '../../../sql/statements/table-tracker.js';
import type { QualifiedName } from '../../../sql/tokens.js';
import {
  cannotJudge,
  IN_BATCHES,
  type OnlineForm,
  type OnlineRequest,
  type OnlineScript,
  type Refusal,
} from '../../schema/live-changes.js';
import { type Alteration, alterationOf, needsNoLockClause } from './alteration.js';
import { lockedTables } from './locked-tables.js';
import { type Decision, planBlocking, planWithoutLock, tryOnProbe } from './plan-alteration.js';
import { Probes } from './probes.js';
import { trackerOf, uniqueKeys } from './tables.js';

/** What the planner carries from one script of the run to the next. */
interface RunState {
  request: OnlineRequest;
  probes: Probes;
  tables: TableTracker;
  /** The unique keys of each live table. */
  keys: Map<string, string[][]>;
}

/** What the planner knows when it comes to a statement. */
interface ScriptState extends RunState {
  script: OnlineScript;
  /** The tables that this script has created so far. The application does not use them yet. */
  created: Set<TrackedTable>;
  /** This is false for a database that is being built from nothing. */
  mayMeetLargeTable: boolean;
  /** A LOCK TABLES is in force. */
  holdsTableLocks: boolean;
  /** A SET so far may affect the values that a change stores. */
  followsSet: boolean;
}

/** These settings decide which forms the server accepts, so the probes' connection needs them too. */
const SETS_CHECKS =
  /^\W*(\d+\s*)?SET\s+(SESSION\s+|@@(session\.)?)?(foreign_key_checks|sql_mode)\s*=\s*('[^']*'|\w+)\W*$/i;

/** A setting such as the time zone changes how a value is converted. */
function mayAffectValues(statement: Statement): boolean {
  const matters = ({ scope, name }: Assignment): boolean => scope !== 'user' && !/_checks$/i.test(name);
  return statement.verb === 'SET' && assignmentsOf(statement).some(matters);
}

function isInUse(table: TrackedTable, { created }: ScriptState): boolean {
  return !table.isGone && !created.has(table);
}

async function isLarge(table: TrackedTable, state: ScriptState): Promise<boolean> {
  return isInUse(table, state) && state.request.isLarge({ name: (table.original ?? table.name).name });
}

function inOtherDatabase(statement: Statement): Decision {
  return { refusals: [cannotJudge(statement, 'it is about another database')] };
}

async function planAlteration(statement: Statement, alteration: Alteration, state: ScriptState): Promise<Decision> {
  const { request, probes, tables, followsSet } = state;
  const { schema, name } = alteration.table;
  if (schema !== undefined && schema !== request.connection.address.database) return inOtherDatabase(statement);
  const table = tables.get(alteration.table);
  if (needsNoLockClause(alteration) || !(await isLarge(table, state))) return {};
  const blocking = await tryOnProbe(alteration, table, probes, request.hasTool);
  if (state.script.isAllowed(statement)) return {};
  if (state.holdsTableLocks)
    return { refusals: [{ statement, reason: `changes ${name} under LOCK TABLES`, remedy: 'Leave the lock out.' }] };
  const change = { statement, alteration, followsSet };
  return blocking ? planBlocking(change, blocking, table, request) : planWithoutLock(change, request);
}

/** Refuses a query, or a statement such as CHECK TABLE, for each large table that it goes through under a lock. */
async function planScan(statement: Statement, operation: Operation, state: ScriptState): Promise<Decision> {
  const keysOf = (name: QualifiedName): string[][] | undefined => {
    const table = state.tables.get(name);
    return isInUse(table, state) ? (state.keys.get(table.original?.name ?? '') ?? []) : undefined;
  };
  const refusals: Refusal[] = [];
  for (const table of lockedTables(operation, statement, keysOf))
    if (await isLarge(state.tables.get(table), state))
      refusals.push({
        statement,
        reason: `goes through ${table.name}, and locks its rows meanwhile`,
        remedy: IN_BATCHES,
      });
  return { refusals };
}

/** An UPDATE or DELETE runs in batches where it would lock a large table otherwise, or where its author asks for it. */
async function planQuery(statement: Statement, query: Query, state: ScriptState): Promise<Decision> {
  const { script, tables, holdsTableLocks } = state;
  const { refusals = [] } = await planScan(statement, query, state);
  const batching = script.isAllowed(statement) || holdsTableLocks ? undefined : script.batchingOf(statement);
  const table = query.writes[0]?.tables[0];
  if (typeof batching === 'object')
    return {
      refusals: refusals.map((each) => ({
        ...each,
        reason: `${each.reason}, and cannot run in batches, since ${batching.obstacle}`,
      })),
    };
  const isWanted = batching === 'asked' || (batching === 'possible' && refusals.length > 0);
  return isWanted && table && (await isLarge(tables.get(table), state)) ? { isBatched: true } : { refusals };
}

/** The EXECUTE that follows a PREPARE, or the PREPARE that precedes an EXECUTE. */
function preparedPartner(statement: Statement, { statements }: OnlineScript): Statement | undefined {
  const at = statements.indexOf(statement);
  if (statement.verb === 'PREPARE') return statements.slice(at).find(({ verb }) => verb === 'EXECUTE');
  return statement.verb === 'EXECUTE' ? statements.slice(0, at).findLast(({ verb }) => verb === 'PREPARE') : undefined;
}

/** Refuses a statement that runs other SQL: a prepared statement, a procedure or a block. */
function planIndirect(statement: Statement, { script, mayMeetLargeTable }: ScriptState): Decision {
  const { verb } = statement;
  const isIndirect = verb === 'PREPARE' || verb === 'EXECUTE' || (isOpaque(statement) && verb !== 'DO');
  if (!isIndirect || !mayMeetLargeTable) return {};
  // A mark on the PREPARE holds for its EXECUTE, and the other way round.
  const partner = preparedPartner(statement, script);
  if (partner && script.isAllowed(partner)) return {};
  return { refusals: [cannotJudge(statement, 'what it runs is not known before it does')] };
}

async function planStatement(statement: Statement, operation: Operation, state: ScriptState): Promise<Decision> {
  switch (operation.kind) {
    case 'alter-table':
    case 'create-index':
    case 'drop':
    case 'maintain': {
      const alteration = alterationOf(operation, statement);
      return alteration ? planAlteration(statement, alteration, state) : planScan(statement, operation, state);
    }
    case 'query':
      return planQuery(statement, operation, state);
    case 'create-table':
      return planScan(statement, operation, state);
    case 'use':
      return inOtherDatabase(statement);
    case 'other':
      return planIndirect(statement, state);
    default:
      return {};
  }
}

/** Brings the state up to date with a statement that has been planned. */
async function noteStatement(statement: Statement, operation: Operation, state: ScriptState): Promise<void> {
  const { verb } = statement;
  if (verb === 'LOCK' || verb === 'UNLOCK') state.holdsTableLocks = verb === 'LOCK';
  // The tracker would keep a USE in force for the next script, which starts in the connection's own database.
  if (operation.kind !== 'use') state.tables.note(operation);
  if (operation.kind !== 'create-table') return;
  const table = state.tables.get(operation.table);
  if (table.creation !== operation) return;
  state.created.add(table);
  if (await state.request.isLarge({ name: table.name.name })) await state.probes.create(table, operation, statement);
}

/** A migration's temporary tables end with it. */
function forgetTemporaryTables(tables: TableTracker): void {
  for (const { name } of tables.present.filter(isTemporary))
    tables.note(operationOf({ text: `DROP TEMPORARY TABLE ${mysql.quoteName(name.name)}`, rules: mysql.rules }));
}

async function formOf(script: OnlineScript, run: RunState): Promise<OnlineForm> {
  const { request, probes, tables } = run;
  const state: ScriptState = {
    ...run,
    script,
    created: new Set(),
    mayMeetLargeTable: request.tables.length > 0 || (tables.present.length > 0 && (await request.isLarge())),
    holdsTableLocks: false,
    followsSet: false,
  };
  const form: OnlineForm = { substitutions: [], refusals: [], batched: [], isSplit: false };
  for (const [i, statement] of script.statements.entries()) {
    // A resumed migration sends its earlier SETs again, so they count even among the statements that are done.
    if (SETS_CHECKS.test(statement.text)) await probes.set(statement.text);
    state.followsSet ||= mayAffectValues(statement);
    if (i < script.done) continue;
    const operation = operationOf(statement);
    const { substitution, refusals = [], isBatched } = await planStatement(statement, operation, state);
    if (isBatched) form.batched?.push(statement);
    if (substitution) form.substitutions.push({ first: i, last: i, ...substitution });
    if (refusals.length > 0 && !script.isAllowed(statement)) form.refusals.push(...refusals);
    await noteStatement(statement, operation, state);
  }
  forgetTemporaryTables(tables);
  await probes.connection.reset();
  return form;
}

export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const connection = await request.connectAgain();
  try {
    return await Probes.during(connection, async (probes) => {
      const tables = trackerOf(connection, new Set(request.tables.map(({ name }) => name)));
      const run = { request, probes, tables, keys: await uniqueKeys(connection) };
      const forms: OnlineForm[] = [];
      for (const script of request.scripts) forms.push(await formOf(script, run));
      return forms;
    });
  } finally {
    await connection.close();
  }
}
