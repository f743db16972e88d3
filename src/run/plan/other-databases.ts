// What scripts do to databases other than the one that the settings name.
import { resolve } from 'node:path';
import { isAbsentDatabase } from '../../engines/connect.js';
import type { Connection } from '../../engines/connection.js';
import { catalogueFor } from '../../engines/engines.js';
import type { Statement } from '../../sql/script.js';
import type { Operation, Source } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { type TableWrite, tableWritesOf } from '../../sql/statements/table-writes.js';
import { unquote } from '../../sql/tokens.js';
import { withConnection } from '../context.js';
import type { Database } from '../history/database.js';
import { type Step, statementsOf } from './step.js';

/** One thing that a statement does to a database. */
export interface Reach {
  statement: Statement;
  /** The other database's name, or its file. This is undefined for the connection's own database. */
  database?: string;
  /** This is undefined where the statement is about the whole database. */
  table?: TableWrite['table'];
  effect: TableWrite['effect'] | 'enter';
}

/** The file of an ATTACH. It is undefined for a database in memory, and the SQL itself for an expression. */
function attachedFile({ text, tokens }: Source): string | undefined {
  const [only] = tokens;
  if (!only || tokens.length > 1) return text;
  const path = unquote(only);
  if (/^$|^(file:)?:memory:|[?&]mode=memory/.test(path)) return undefined;
  return resolve(path.replace(/^file:([^?]*).*/s, '$1'));
}

/**
 * Gives a function that is called with one script's statements in turn, and follows USE and ATTACH. `created` holds the
 * names of the tables that earlier scripts have made, since SQLite looks for any other name in the attached files too.
 */
export function reachTracker({ connection }: Database, created = new Set<string>()): (statement: Statement) => Reach[] {
  const { dialect, address } = connection;
  const fold = (name: string): string => (dialect.namesIgnoreCase ? name.toLowerCase() : name);
  const other = (name: string | undefined): string | undefined =>
    name === undefined || fold(name) === fold(address.database) ? undefined : name;
  const attached = new Map<string, string | undefined>();
  let current: string | undefined;

  function ofWholeDatabase(operation: Operation): Pick<Reach, 'database' | 'effect'> | undefined {
    const isDatabase = (object: string): boolean =>
      object === 'database' || (object === 'schema' && dialect.schemasAreDatabases === true);
    switch (operation.kind) {
      case 'use':
        current = other(operation.database);
        return { database: current, effect: 'enter' };
      case 'attach': {
        const database = other(attachedFile(operation.file));
        attached.set(fold(operation.as), database);
        return { database, effect: 'enter' };
      }
      case 'drop':
        return isDatabase(operation.object)
          ? { database: other(operation.names[0]?.name), effect: 'empty' }
          : undefined;
      case 'create':
        if (!isDatabase(operation.object)) return undefined;
        return { database: other(operation.name.name), effect: operation.orReplace ? 'empty' : 'create' };
      default:
        return undefined;
    }
  }

  function databasesOf({ table: { schema, name }, effect }: TableWrite): (string | undefined)[] {
    if (dialect.schemasAreDatabases) return [schema === undefined ? current : other(schema)];
    if (schema !== undefined) return [attached.get(fold(schema))];
    if (effect === 'create') created.add(fold(name));
    return created.has(fold(name)) ? [undefined] : [...new Set([undefined, ...attached.values()])];
  }

  return (statement) => {
    const operation = operationOf(statement);
    const whole = ofWholeDatabase(operation);
    if (whole) return whole.database === undefined ? [] : [{ statement, ...whole }];
    return tableWritesOf(operation).flatMap((write) =>
      databasesOf(write).map((database) => ({ statement, database, ...write })),
    );
  };
}

/** All that the SQL of these steps writes to, in their own database and in others. */
export function reachesOf(database: Database, steps: readonly Step[], only = (_: Statement) => true): Reach[] {
  const created = new Set<string>();
  return steps.flatMap((step) => statementsOf(step).filter(only).flatMap(reachTracker(database, created)));
}

/** Gives a check that is called with one script's statements in turn, and warns once of each other database. */
export function otherDatabaseWarning(run: Database): (statement: Statement) => void {
  const track = reachTracker(run);
  const named = new Set<string>();
  return (statement) => {
    // Every run checks every statement, so only those are read that name a database or may have a qualified name.
    const { verb, text } = statement;
    const mayBeQualified = verb === 'INSERT' ? /^[^(.]*\./.test(text.slice(0, 200)) : text.includes('.');
    const isNear = !(mayBeQualified && run.connection.dialect.schemasAreDatabases) && !/^(USE|ATTACH|DROP)$/.test(verb);
    if (isNear && !/^CREATE\s+OR\b/i.test(text)) return;
    for (const { database, table, effect } of track(statement)) {
      const drops = !table && effect === 'empty';
      if (database === undefined || (!table && effect === 'create') || (named.has(database) && !drops)) continue;
      named.add(database);
      const does = drops ? 'drops' : table ? 'writes to' : 'enters';
      run.warnOnce?.(`${statement.script.file} ${does} another database: ${database}.`);
    }
  };
}

export function hasRows(connection: Connection, table: string): Promise<boolean> {
  return connection.select(`SELECT 1 FROM ${table} LIMIT 1`).then(
    ({ rows }) => rows.length > 0,
    // A table that this user may not read may well have rows.
    () => true,
  );
}

/**
 * Says what another database has now of the table that a statement names, or of any table if it names none. A database
 * that cannot be read may well have rows.
 */
export async function stateOf(run: Database, { database = '', table }: Reach): Promise<'absent' | 'empty' | 'rows'> {
  const { address, dialect } = run.connection;
  const { databases } = await catalogueFor(dialect.name);
  const fold = (name: string): string => (dialect.namesIgnoreCase ? name.toLowerCase() : name);
  const config = { ...run.config, connection: { ...address, database, initSql: undefined, searchPath: undefined } };
  return withConnection({ ...run, config, wrapConnection: undefined }, { access: 'read' }, async ({ connection }) => {
    const tables = (await databases.contents(connection)).filter(
      ({ kind, name }) => kind === 'table' && (!table || fold(name) === fold(table.name)),
    );
    for (const { schema, name } of tables)
      if (await hasRows(connection, [schema ?? [], name].flat().map(dialect.quoteName).join('.'))) return 'rows';
    return table && tables.length === 0 ? 'absent' : 'empty';
  }).catch((error) => (isAbsentDatabase(error) ? 'absent' : 'rows'));
}
