// What scripts do to databases other than the one that the settings name.
import { resolve } from 'node:path';
import { isAbsentDatabase } from '../../engines/connect.js';
import type { Connection } from '../../engines/connection.js';
import { catalogueFor } from '../../engines/engines.js';
import type { Statement } from '../../sql/script.js';
import { TokenReader, textOf, unquote } from '../../sql/tokens.js';
import { withConnection } from '../context.js';
import type { Database } from '../history/database.js';
import { type Step, statementsOf } from './step.js';
import { type TableWrite, tableWrites } from './table-writes.js';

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
function attachedFile(reader: TokenReader): string | undefined {
  reader.take('DATABASE');
  const tokens = reader.upTo('AS');
  const [only] = tokens;
  if (!only || tokens.length > 1) return textOf(tokens);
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
  // Where USE enters a database, a qualified name reaches one too.
  const qualifiesByDatabase = dialect.effectOf({ text: 'USE d', rules: dialect.rules }, 'USE') === 'session';
  const fold = (name: string): string => (dialect.namesIgnoreCase ? name.toLowerCase() : name);
  const other = (name: string | undefined): string | undefined =>
    name === undefined || fold(name) === fold(address.database) ? undefined : name;
  const attached = new Map<string, string | undefined>();
  let current: string | undefined;

  function ofWholeDatabase(statement: Statement): Reach[] {
    const reader = TokenReader.of(statement, statement.verb === 'ATTACH' ? Infinity : 8);
    const reach = (database: string | undefined, effect: Reach['effect']): Reach[] =>
      database === undefined ? [] : [{ statement, database, effect }];
    if (reader.take('USE')) {
      current = other(reader.identifier());
      return reach(current, 'enter');
    }
    if (reader.take('ATTACH')) {
      const file = other(attachedFile(reader));
      reader.take('AS');
      attached.set(fold(reader.identifier()), file);
      return reach(file, 'enter');
    }
    const drops = reader.take('DROP', 'CREATE OR REPLACE');
    reader.take('CREATE');
    if (!reader.take('DATABASE') && !(qualifiesByDatabase && reader.take('SCHEMA'))) return [];
    reader.take('IF EXISTS', 'IF NOT EXISTS');
    return reach(other(reader.identifier()), drops ? 'empty' : 'create');
  }

  function databasesOf({ table: { schema, name }, effect }: TableWrite): (string | undefined)[] {
    if (qualifiesByDatabase) return [schema === undefined ? current : other(schema)];
    if (schema !== undefined) return [attached.get(fold(schema))];
    if (effect === 'create') created.add(fold(name));
    return created.has(fold(name)) ? [undefined] : [...new Set([undefined, ...attached.values()])];
  }

  return (statement) => {
    const whole = ['USE', 'ATTACH', 'DROP', 'CREATE'].includes(statement.verb) ? ofWholeDatabase(statement) : [];
    if (whole.length > 0) return whole;
    return tableWrites(statement).flatMap((write) =>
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
    // A dump has many INSERTs, so only those with a qualified name are read.
    if (statement.verb === 'INSERT' && !/^[^(.]*\./.test(statement.text.slice(0, 200))) return;
    for (const { database, table, effect } of track(statement)) {
      const drops = !table && effect === 'empty';
      if (database === undefined || (!table && effect === 'create') || (named.has(database) && !drops)) continue;
      named.add(database);
      const verb = drops ? 'drops' : table ? 'writes to' : 'enters';
      run.warnOnce?.(`${statement.script.file} ${verb} another database: ${database}.`);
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
