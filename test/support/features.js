// What a server can do, found by trying. A test asks for a feature, never for a vendor or a version, so that the suite
// can be pointed at any server.
import { createDatabase, query } from './database.js';
import { findProgram } from './programs.js';
import { launch } from './workspace.js';

/** A server has a feature if it runs the SQL without an error. */
const PROBES = {
  postgres: {
    abandonsDeadClients: 'SET client_connection_check_interval = 500',
    atomicBodies: 'CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT 1; END',
    virtualColumns: 'CREATE TABLE v (a int, b int GENERATED ALWAYS AS (a) VIRTUAL)',
    unvalidatedNotNull: 'CREATE TABLE n (a int); ALTER TABLE n ADD NOT NULL a NOT VALID',
    temporalKeys: 'CREATE TABLE p (a int4range, b daterange, PRIMARY KEY (a, b WITHOUT OVERLAPS))',
  },
  mysql: {
    blocks: 'BEGIN NOT ATOMIC END',
    checks: 'CREATE TABLE c (a int, CONSTRAINT k CHECK (a > 0)); ALTER TABLE c DROP CONSTRAINT k',
    createAsSelect: 'CREATE TABLE s AS SELECT 1 AS a',
    expressionDefaults: 'CREATE TABLE e (a int, b int DEFAULT (1 + 1))',
    sequences: 'CREATE SEQUENCE q',
    roles: 'SET ROLE NONE',
    timeoutOnEveryStatement: 'SET max_statement_time = 100',
    zeroDates: "CREATE TABLE z (a date); INSERT INTO z VALUES ('0000-00-00')",
    temporaryTablesInTransactions: 'BEGIN; CREATE TEMPORARY TABLE w (a int)',
  },
};

/** The names of the features that a server lacks. An engine has every feature that is not probed for it. */
export async function lackingFeatures(engine, serverUrl) {
  const database = await createDatabase(serverUrl);
  const lacking = [];
  for (const [name, probe] of Object.entries(PROBES[engine]))
    await query(database.url, probe).catch(() => lacking.push(name));
  // pg_dump refuses a server that is newer than itself.
  const pgDump = engine === 'postgres' && findProgram('pg_dump');
  if (pgDump && (await launch(pgDump, ['--schema-only', database.url]).done).code !== 0) lacking.push('dump');
  await database.drop();
  return lacking;
}

/** `usualDriver` is lacking where SQLite runs on node:sqlite, which the other migration tools cannot use. */
export const FEATURES = ['dump', 'usualDriver', ...Object.values(PROBES).flatMap(Object.keys)];
