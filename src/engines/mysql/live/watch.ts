// Runs a migration on a scratch database and reports what each statement does. The server is offered each change of a
// table in several forms, from the least work and weakest lock upwards. The first form that it accepts is the answer.
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import type { Operation } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import type { TrackedTable } from '../../../sql/statements/table-tracker.js';
import type { QualifiedName } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { Observation, Watched, Watcher, Work } from '../../schema/live-changes.js';
import { rowsOf } from '../schema/queries.js';
import {
  type Alteration,
  addsIndex,
  algorithmOf,
  alterationOf,
  isRefusedForm,
  movesRows,
  needsNoLockClause,
  rebuildsInPlace,
} from './alteration.js';
import { lockedTables } from './locked-tables.js';
import { givesText, inPlaceOf, originOf, preparedStatement, textNow } from './prepared.js';
import { partitionMethod, trackerOf, uniqueKeys } from './tables.js';

type Send = Watched['send'];

/** The work that a change takes, and the lock that the server holds meanwhile. */
interface Cost {
  work: Work;
  lock: string;
}

/** Clauses to add to a statement, with the cost of the change if the server accepts them. */
interface Form extends Cost {
  clauses: string[];
}

/** Counts the statements that may work through a table, including those that a procedure has run. */
const COUNTS =
  "SHOW SESSION STATUS WHERE Variable_name REGEXP '^Com_(alter_table|create_index|drop_index|optimize|update|delete|insert_select|replace_select)'";

/** The forms that rebuild no table. `work` is what the change takes if it is not instant. */
function formsWithoutRebuild(isMariadb: boolean, work: Work): Form[] {
  if (!isMariadb) return [{ clauses: ['ALGORITHM=INSTANT'], work: 'none', lock: 'NONE' }];
  // MariaDB accepts INSTANT for a change of engine and then copies the table, so LOCK=NONE is requested too.
  return [
    { clauses: ['ALGORITHM=INSTANT', 'LOCK=NONE'], work: 'none', lock: 'NONE' },
    { clauses: ['ALGORITHM=NOCOPY', 'LOCK=NONE'], work, lock: 'NONE' },
  ];
}

/** The forms in which to offer a change, the cheapest first. */
function formsOf(alteration: Alteration, isMariadb: boolean): Form[] {
  const work = addsIndex(alteration) ? 'index' : 'none';
  const algorithm = algorithmOf(alteration);
  const forbidsRebuild = algorithm === 'INSTANT' || algorithm === 'NOCOPY';
  // Oracle's MySQL does not say whether it rebuilds a table in place, so the actions have to tell.
  const rebuilds = !forbidsRebuild && (isMariadb || alteration.actions.some(rebuildsInPlace));
  const forms = algorithm ? [] : formsWithoutRebuild(isMariadb, work);
  forms.push({
    clauses: forbidsRebuild && !isMariadb ? [] : ['LOCK=NONE'],
    work: rebuilds ? 'rewrite' : work,
    lock: 'NONE',
  });
  if (work === 'index' && !algorithm)
    forms.push({ clauses: ['ALGORITHM=INPLACE', 'LOCK=SHARED'], work, lock: 'SHARED' });
  return [...forms, { clauses: ['LOCK=SHARED'], work: 'rewrite', lock: 'SHARED' }];
}

/** Makes a change that accepts no LOCK clause. */
async function alterAsWritten(connection: Connection, alteration: Alteration, send: Send): Promise<Cost> {
  const { partitioning, table } = alteration;
  const moves = partitioning && movesRows(alteration, await partitionMethod(connection, table.name));
  await send();
  if (!moves) return { work: 'none', lock: 'EXCLUSIVE' };
  return { work: /^(EXCHANGE|CHECK|CONVERT)/.test(partitioning.verb) ? 'scan' : 'rewrite', lock: 'SHARED' };
}

/** Makes a change in the cheapest form that the server accepts. */
async function alter(connection: Connection, alteration: Alteration, send: Send): Promise<Cost> {
  if (alteration.partitioning || needsNoLockClause(alteration)) return alterAsWritten(connection, alteration, send);
  for (const { clauses, work, lock } of formsOf(alteration, connection.product === 'MariaDB')) {
    try {
      await send(alteration.with(clauses));
      return { work, lock: alteration.askedLock ?? lock };
    } catch (error) {
      if (!isRefusedForm(error)) throw error;
    }
  }
  await send();
  return { work: 'rewrite', lock: 'EXCLUSIVE' };
}

function blockedBy({ work, lock }: Cost, holdsTableLocks: boolean): Observation['blocks'] {
  if (work === 'none') return undefined;
  if (lock !== 'NONE') return { reads: lock === 'EXCLUSIVE' };
  return holdsTableLocks ? { reads: true } : undefined;
}

/** Runs a procedure or block. Only the server's counters show whether it may have worked through a table. */
async function observeOpaque(connection: Connection, send: Send): Promise<Observation[]> {
  const counts = async (): Promise<string> => String((await rowsOf(connection, COUNTS)).map(({ Value }) => Value));
  const before = await counts();
  await send();
  if (before === (await counts())) return [];
  return [{ work: 'unknown', doubt: 'the statements inside a procedure or block cannot be watched' }];
}

/** The tables that a statement drops, empties or renames, for which it needs a brief exclusive lock. */
function brieflyLockedTables(operation: Operation): QualifiedName[] {
  switch (operation.kind) {
    case 'drop':
      return operation.object === 'table' ? operation.names : [];
    case 'truncate':
      return operation.tables;
    case 'rename-tables':
      return operation.renames.map(({ from }) => from);
    default:
      return [];
  }
}

/** Gives the statement that an EXECUTE runs, and any other as it is. `texts` gains the text of each PREPARE. */
async function resolvePrepared(
  connection: Connection,
  statement: Statement,
  texts: Map<Statement, string | undefined>,
): Promise<Statement> {
  if (givesText(statement)) texts.set(statement, await textNow(connection, statement));
  const origin = statement.verb === 'EXECUTE' ? originOf(statement, [...texts.keys()]) : undefined;
  const text = origin && texts.get(origin);
  return text === undefined ? statement : preparedStatement(statement, text);
}

export async function watch(connection: Connection): Promise<Watcher> {
  const keys = await uniqueKeys(connection);
  const tables = trackerOf(connection, new Set(keys.keys()));
  const emptied = new Set<TrackedTable>();
  const prepared = new Map<Statement, string | undefined>();
  let holdsTableLocks = false;

  /** Only a table that still has its rows from before the migration has an answer. */
  function keysOf(name: QualifiedName): string[][] | undefined {
    const table = tables.get(name);
    return table.original && !emptied.has(table) ? keys.get(table.original.name) : undefined;
  }

  async function observe(statement: Statement, operation: Operation, send: Send): Promise<Observation[]> {
    const alteration = alterationOf(operation, statement);
    if (alteration && keysOf(alteration.table)) {
      const cost = await alter(connection, alteration, send);
      return [{ ...cost, blocks: blockedBy(cost, holdsTableLocks), table: { name: alteration.table.name } }];
    }
    if (isOpaque(statement) && statement.verb !== 'DO') return observeOpaque(connection, send);
    await send();
    const changed = brieflyLockedTables(operation).find(keysOf);
    if (changed) return [{ table: { name: changed.name }, lock: 'EXCLUSIVE', work: 'none' }];
    return lockedTables(operation, statement, keysOf).map(({ name }) => ({
      table: { name },
      lock: operation.kind === 'maintain' ? 'SHARED' : 'ROWS',
      work: 'scan',
      blocks: { reads: false },
    }));
  }

  return async ({ statement: written, send }) => {
    const statement = await resolvePrepared(connection, written, prepared);
    const operation = operationOf(statement);
    if (statement.verb === 'LOCK' || statement.verb === 'UNLOCK') holdsTableLocks = statement.verb === 'LOCK';
    const observations = await observe(statement, operation, (text) => send(text && inPlaceOf(written, text)));
    if (operation.kind === 'truncate') for (const name of operation.tables) emptied.add(tables.get(name));
    tables.note(operation);
    return observations;
  };
}
