import { errorAt, type Statement } from '../../sql/script.js';
import { isTableKind } from '../../sql/statements/objects.js';
import type { Action, Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { type QualifiedName, shapeOf } from '../../sql/tokens.js';
import type { Database } from '../history/database.js';
import { otherDatabaseWarning } from './other-databases.js';

const HINT =
  'Nothing was changed. If this is your own table or schema, keep the history elsewhere with the `migrationsTable` setting.';

/** Hosted platforms advise row-level security on every table. If it hides rows of the history, reading them fails. */
function setsRowSecurity({ source }: Action): boolean {
  return /^(ENABLE|DISABLE|(NO )?FORCE) ROW LEVEL SECURITY$/.test(shapeOf(source.tokens));
}

/** The tables that an operation defines or empties, with the verb for what it does to them. */
function changedBy(
  operation: Operation,
  { connection }: Database,
): { verb: string; tables: QualifiedName[] } | undefined {
  const isHarmlessIfTemporary = !connection.dialect.temporaryTablesHideOthers;
  switch (operation.kind) {
    case 'create-table':
      if (operation.isTemporary) return isHarmlessIfTemporary ? undefined : { verb: 'hide', tables: [operation.table] };
      return { verb: 'create', tables: [operation.table] };
    case 'drop':
      return isTableKind(operation.object) && !operation.isTemporary
        ? { verb: 'drop', tables: operation.names }
        : undefined;
    case 'truncate':
      return { verb: 'truncate', tables: operation.tables };
    case 'rename-tables':
      return { verb: 'rename', tables: operation.renames.flatMap(({ from, to }) => [from, to]) };
    case 'alter-table': {
      const { table, actions } = operation;
      const newNames = actions.flatMap((action) => (action.kind === 'rename-table' ? action.to : []));
      if (actions.length > 0 && actions.every(setsRowSecurity)) return undefined;
      return { verb: newNames.length > 0 ? 'rename' : 'alter', tables: [table, ...newNames] };
    }
    default:
      return undefined;
  }
}

/** Completes "This statement …" for an operation that would harm the history. `schema` is that of a name without one. */
function harmTo(run: Database, operation: Operation, schema: string): string | undefined {
  const { table: history } = run.history;
  if (operation.kind === 'drop' && (operation.object === 'schema' || operation.object === 'database')) {
    const holders = [history.schema, ...(operation.object === 'database' ? [run.config.connection.database] : [])];
    const dropped = operation.names.find(({ name }) => holders.includes(name));
    return dropped && `drops ${dropped.name}, and the history with it`;
  }
  const isHistory = (table: QualifiedName): boolean =>
    `${table.schema ?? schema}.${table.name}`.toLowerCase() === `${history.schema}.${history.name}`.toLowerCase();
  const { verb, tables = [] } = changedBy(operation, run) ?? {};
  return tables.some(isHistory) ? `would ${verb} "${history.name}", which is the history table` : undefined;
}

/**
 * Gives a check that is called with a script's statements in turn, and refuses any that would harm the history or the
 * lock. It warns of those that reach another database.
 */
export function safetyCheck(run: Database): (statement: Statement) => void {
  // A scratch database has its own check for statements that reach outside it.
  const screen = run.screen ?? otherDatabaseWarning(run);
  const { table: history } = run.history;
  let { schema } = history;
  return (statement) => {
    const { verb, text } = statement;
    screen(statement);
    const objection = run.connection.dialect.objection?.(statement, verb);
    if (objection)
      throw errorAt('UNSAFE_MIGRATION', statement, `this statement ${objection}.`, 'Nothing was changed. Remove it.');
    // Every run checks every statement, so only those are read that can be about the history.
    const mayMatter =
      verb === 'USE' ||
      verb === 'DROP' ||
      (verb !== 'INSERT' && text.toLowerCase().includes(history.name.toLowerCase()));
    if (!mayMatter) return;
    const operation = operationOf(statement);
    if (operation.kind === 'use') schema = operation.database;
    const harm = harmTo(run, operation, schema);
    if (harm) throw errorAt('UNSAFE_MIGRATION', statement, `this statement ${harm}.`, HINT);
  };
}
