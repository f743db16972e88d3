import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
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

function concurrentBuild(statement: Statement): Build | undefined {
  const reader = TokenReader.of(statement, 16);
  if (!reader.take('CREATE INDEX CONCURRENTLY', 'CREATE UNIQUE INDEX CONCURRENTLY')) return undefined;
  reader.take('IF NOT EXISTS');
  // The server cuts a name at 63 bytes.
  const index =
    reader.key === 'ON'
      ? undefined
      : Buffer.from(reader.identifier())
          .toString('utf8', 0, 63)
          .replace(/\ufffd$/, '');
  reader.take('ON ONLY', 'ON');
  return { index, table: reader.name() };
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
  beforeCleanUp: () => Promise<void>,
): Promise<void> {
  const reader = TokenReader.of(statement);
  reader.seek('INDEX', 'TABLE');
  reader.take('CONCURRENTLY');
  const named = reader.done ? undefined : lookUp(reader.name());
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
  const build = concurrentBuild(statement);
  if (!build && statement.verb === 'REINDEX' && /\bCONCURRENTLY\b/i.test(statement.text))
    return rebuildWithoutRemains(connection, statement, beforeCleanUp);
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

/** Tells from the catalogue what became of a standalone statement. */
export async function outcomeOf(connection: Connection, statement: Statement): Promise<'done' | 'again' | 'unknown'> {
  const build = concurrentBuild(statement);
  if (build?.index !== undefined) {
    const indexes = await indexesOn(connection, build.table);
    return indexes.some(({ name, valid }) => valid && name === build.index) ? 'done' : 'again';
  }
  const reader = TokenReader.of(statement, 12);
  if (reader.take('DROP INDEX CONCURRENTLY')) {
    reader.take('IF EXISTS');
    const { rows } = await connection.select(`SELECT ${lookUp(reader.name())} IS NULL AS gone`);
    return rows[0]?.gone ? 'done' : 'again';
  }
  return reader.take('VACUUM', 'REINDEX', 'CLUSTER', 'ALTER SYSTEM') ? 'again' : 'unknown';
}
