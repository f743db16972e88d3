import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import type { Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { type QualifiedName, TokenReader } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';

interface Build {
  /** The name of the index, unless the statement leaves it to the server. */
  index?: string;
  table: QualifiedName;
}

interface IndexState {
  name: string;
  /** The quoted and qualified name of the index. */
  sql: string;
  valid: boolean;
}

function lookUp({ schema, name }: QualifiedName): string {
  const quoted = (schema ? [schema, name] : [name]).map(postgres.quoteName).join('.');
  return `pg_catalog.to_regclass(${postgres.quoteText(quoted)})`;
}

function concurrentBuild(operation: Operation): Build | undefined {
  if (operation.kind !== 'create-index' || !operation.isConcurrent) return undefined;
  // The server cuts a name at 63 bytes.
  const index =
    operation.name &&
    Buffer.from(operation.name.name)
      .toString('utf8', 0, 63)
      .replace(/\ufffd$/, '');
  return { index, table: operation.table };
}

async function indexesOn(connection: Connection, table: QualifiedName): Promise<IndexState[]> {
  const { rows } = await connection.select(`
    SELECT c.relname AS name, pg_catalog.format('%I.%I', n.nspname, c.relname) AS sql, i.indisvalid AS valid
    FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
      JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE i.indrelid = ${lookUp(table)}`);
  return rows as unknown as IndexState[];
}

/** A concurrent rebuild that fails or is killed leaves an invalid index beside each one that it was rebuilding. */
async function rebuildWithoutRemains(
  connection: Connection,
  statement: Statement,
  { options, names }: Extract<Operation, { kind: 'maintain' }>,
  beforeCleanUp: () => Promise<void>,
): Promise<void> {
  const isOfOneTable = options.includes('INDEX') || options.includes('TABLE');
  const named = isOfOneTable && names[0] ? lookUp(names[0]) : undefined;
  const ofNamed =
    named &&
    `AND (i.indrelid = ${named} OR i.indrelid IN (SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid = ${named}))`;
  const dropRemains = async (): Promise<void> => {
    const { rows } =
      await connection.select(`SELECT i.indexrelid::regclass::text AS sql FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
      WHERE NOT i.indisvalid AND c.relname ~ '_cc(new|old)[0-9]*$' AND c.relnamespace <> 'pg_toast'::regnamespace ${ofNamed ?? ''}
        AND i.indrelid NOT IN (SELECT relid FROM pg_catalog.pg_stat_progress_create_index WHERE relid IS NOT NULL)`);
    for (const { sql } of rows) await connection.administer(`DROP INDEX CONCURRENTLY IF EXISTS ${sql}`);
  };
  await dropRemains();
  await connection.execute([statement]).catch(async (error) => {
    await beforeCleanUp()
      .then(dropRemains)
      .catch(() => {});
    throw error;
  });
}

/**
 * Runs a standalone statement. If that builds an index concurrently, this drops the invalid index of a failed build.
 */
export async function runWithoutInvalidIndex(
  connection: Connection,
  statement: Statement,
  beforeCleanUp: () => Promise<void>,
): Promise<void> {
  const operation = operationOf(statement);
  const build = concurrentBuild(operation);
  if (operation.kind === 'maintain' && operation.verb === 'REINDEX' && operation.options.includes('CONCURRENTLY'))
    return rebuildWithoutRemains(connection, statement, operation, beforeCleanUp);
  if (!build) return connection.execute([statement]);
  const dropInvalid = async (isOurs: (name: string) => boolean): Promise<void> => {
    for (const { name, sql, valid } of await indexesOn(connection, build.table)) {
      if (!valid && isOurs(name)) await connection.administer(`DROP INDEX CONCURRENTLY ${sql}`);
    }
  };
  // IF NOT EXISTS would take the remains of a failed build for the index.
  await dropInvalid((name) => name === build.index);
  const known = (await indexesOn(connection, build.table)).map(({ name }) => name);
  try {
    await connection.execute([statement]);
  } catch (error) {
    // If this fails too, the next attempt drops the index.
    await beforeCleanUp()
      .then(() => dropInvalid((name) => !known.includes(name)))
      .catch(() => {});
    throw error;
  }
}

export async function dropInvalidIndex(
  connection: Connection,
  operation: Operation,
  schema?: string,
): Promise<string | undefined> {
  const build = concurrentBuild(operation);
  const indexes = build ? await indexesOn(connection, { ...build.table, schema: schema ?? build.table.schema }) : [];
  const index = indexes.find(({ name, valid }) => !valid && name === build?.index);
  if (!index) return undefined;
  // An index is also invalid while someone is still building it.
  const { rows } = await connection.select(`SELECT 1 FROM pg_catalog.pg_stat_progress_create_index
    WHERE datname = pg_catalog.current_database() AND index_relid = ${postgres.quoteText(index.sql)}::regclass`);
  if (rows.length > 0) return undefined;
  await connection.administer(`DROP INDEX CONCURRENTLY IF EXISTS ${index.sql}`);
  return index.sql;
}

/** Tells from the catalogue what became of a standalone statement. */
export async function outcomeOf(connection: Connection, statement: Statement): Promise<'done' | 'again' | 'unknown'> {
  const operation = operationOf(statement);
  const build = concurrentBuild(operation);
  if (build?.index !== undefined) {
    const indexes = await indexesOn(connection, build.table);
    return indexes.some(({ name, valid }) => valid && name === build.index) ? 'done' : 'again';
  }
  if (operation.kind === 'drop' && operation.isConcurrent && operation.names[0]) {
    const { rows } = await connection.select(`SELECT ${lookUp(operation.names[0])} IS NULL AS gone`);
    return rows[0]?.gone ? 'done' : 'again';
  }
  if (operation.kind === 'maintain')
    return ['VACUUM', 'REINDEX', 'CLUSTER'].includes(operation.verb) ? 'again' : 'unknown';
  return TokenReader.of(statement, 2).take('ALTER SYSTEM') ? 'again' : 'unknown';
}
