// What the planner knows when it comes to a statement, from the statements of the run before it.
import { mysql } from '../../../sql/dialects/mysql.js';
import { type Assignment, assignmentsOf } from '../../../sql/dialects/mysql-set.js';
import type { Statement } from '../../../sql/script.js';
import type { Operation } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import {
  isTemporary,
  originalSources,
  type TableTracker,
  type TrackedTable,
} from '../../../sql/statements/table-tracker.js';
import type { OnlineRequest, OnlineScript } from '../../schema/live-changes.js';

/** These settings decide which forms the server accepts, so the probes' connection needs them too. */
const SETS_CHECKS =
  /^\W*(\d+\s*)?SET\s+(SESSION\s+|@@(session\.)?)?(foreign_key_checks|sql_mode)\s*=\s*('[^']*'|\w+)\W*$/i;

/** A setting such as the time zone changes how a value is converted. */
function mayAffectValues(statement: Statement): boolean {
  const matters = ({ scope, name }: Assignment): boolean => scope !== 'user' && !/_checks$/i.test(name);
  return statement.verb === 'SET' && assignmentsOf(statement).some(matters);
}

export class ScriptState {
  /** The tables that this script has created so far. The application does not use them yet. */
  readonly created = new Set<TrackedTable>();
  /** The SETs so far that the probes' connection has to repeat. */
  readonly settings: string[] = [];
  /** A LOCK TABLES is in force. */
  holdsTableLocks = false;
  /** A BEGIN of the script's own has not been ended. */
  inOwnTransaction = false;
  /** A SET so far may affect the values that a change stores. */
  followsSet = false;

  /** `tables` has followed the earlier scripts of the run, whose temporary tables ended with them. */
  constructor(
    readonly request: OnlineRequest,
    readonly script: OnlineScript,
    readonly tables: TableTracker,
  ) {
    for (const { name } of tables.present.filter(isTemporary))
      tables.note(operationOf({ text: `DROP TEMPORARY TABLE ${mysql.quoteName(name.name)}`, rules: mysql.rules }));
  }

  isInUse(table: TrackedTable): boolean {
    return !table.isGone && !this.created.has(table);
  }

  async isLarge(table: TrackedTable): Promise<boolean> {
    if (!this.isInUse(table)) return false;
    for (const { name } of [table.original ?? table.name, ...originalSources(table)])
      if (await this.request.isLarge({ name })) return true;
    return false;
  }

  /** A resumed migration sets up its connection again, so this counts even for the statements that are done. */
  noteSession(statement: Statement): void {
    const { verb, effect, text } = statement;
    if (SETS_CHECKS.test(text)) this.settings.push(text);
    this.followsSet ||= mayAffectValues(statement);
    if (verb === 'LOCK' || verb === 'UNLOCK') this.holdsTableLocks = verb === 'LOCK';
    if (/^(begin|commit|rollback)$/.test(effect)) this.inOwnTransaction = effect === 'begin';
  }

  /** Gives the table that the statement creates, if it does. */
  noteTables(operation: Operation): TrackedTable | undefined {
    // The tracker would keep a USE in force for the next script, which starts in the connection's own database.
    if (operation.kind !== 'use') this.tables.note(operation);
    const table = operation.kind === 'create-table' ? this.tables.get(operation.table) : undefined;
    if (table?.creation !== operation) return undefined;
    this.created.add(table);
    return table;
  }
}
