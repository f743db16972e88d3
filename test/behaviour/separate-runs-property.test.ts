import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { engines, has, servers } from '../support/project.js';
import { createWorkspace } from '../support/workspace.js';

/**
 * For each engine: a first migration, scripts that leave something behind, and expressions that would show it.
 * In a script, {n} is the migration's number and {db} the database's name.
 */
const WORLDS = {
  sqlite: {
    base: 'CREATE TABLE p (id INTEGER PRIMARY KEY); INSERT INTO p VALUES (1), (2), (3)',
    scripts: [
      'PRAGMA recursive_triggers = ON; PRAGMA cache_size = -{n}',
      'PRAGMA case_sensitive_like = ON',
      'PRAGMA journal_mode = MEMORY',
      'PRAGMA journal_mode = WAL',
      'PRAGMA synchronous = OFF; PRAGMA user_version = {n}',
      'PRAGMA main.locking_mode = EXCLUSIVE; PRAGMA foreign_keys = OFF',
      "CREATE TEMP TABLE w{n} (a); ATTACH ':memory:' AS m{n}",
      'CREATE TABLE c{n} (p int REFERENCES p ON DELETE CASCADE); INSERT INTO c{n} SELECT id FROM p',
      'CREATE TABLE p2 (id INTEGER PRIMARY KEY, x{n} int); INSERT INTO p2 (id) SELECT id FROM p; DROP TABLE p; ALTER TABLE p2 RENAME TO p',
      'DELETE FROM p WHERE id = (SELECT max(id) FROM p)',
    ],
    probes: [
      ...['recursive_triggers', 'cache_size', 'journal_mode', 'synchronous', 'user_version', 'foreign_keys'].map(
        (name) => `(SELECT * FROM pragma_${name})`,
      ),
      "'a' LIKE 'A'",
      "(SELECT count(*) FROM pragma_database_list WHERE name <> 'temp')",
      '(SELECT count(*) FROM temp.sqlite_schema)',
    ],
    tables: "SELECT name FROM sqlite_schema WHERE type = 'table'",
  },
  postgres: {
    base: 'CREATE SCHEMA app; CREATE TABLE public.p (id serial PRIMARY KEY)',
    scripts: [
      "SET search_path = app; SET work_mem = '{n}MB'",
      'ALTER DATABASE {db} SET search_path = app, public',
      "ALTER DATABASE {db} SET TimeZone = 'Etc/GMT+{n}'",
      'ALTER DATABASE {db} RESET ALL',
      "DO $$ BEGIN EXECUTE format('ALTER ROLE %I IN DATABASE {db} SET work_mem = ''1{n}MB''', session_user); END $$",
      "SET app.tenant = '{n}'",
      'CREATE TEMP TABLE w (a int); PREPARE q AS SELECT 1; LISTEN changes; SELECT pg_advisory_lock(7)',
      'CREATE TABLE t{n} AS SELECT {n} AS n',
      'INSERT INTO public.p DEFAULT VALUES',
      'CREATE TABLE public.p2 (LIKE public.p); INSERT INTO public.p2 SELECT * FROM public.p; ALTER TABLE public.p2 RENAME TO old{n}',
    ],
    probes: [
      ...['search_path', 'work_mem', 'TimeZone', 'app.tenant'].map((name) => `current_setting('${name}', true)`),
      "to_regclass('pg_temp.w') IS NULL",
      '(SELECT count(*) FROM pg_prepared_statements)',
      '(SELECT count(*) FROM pg_listening_channels())',
      "(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 7 AND pid = pg_backend_pid())",
    ],
    tables: "SELECT schemaname || '.' || tablename FROM pg_tables WHERE schemaname IN ('public', 'app')",
  },
  mysql: {
    base: 'CREATE TABLE p (id int AUTO_INCREMENT PRIMARY KEY); CREATE TRIGGER counts AFTER DELETE ON p FOR EACH ROW SET @deleted = 1; INSERT INTO p VALUES (1), (2), (3)',
    scripts: [
      "SET sql_mode = 'PIPES_AS_CONCAT', foreign_key_checks = 0, @v = {n}",
      "SET time_zone = '+0{n}:00'; USE information_schema",
      'ALTER DATABASE {db} CHARACTER SET latin1',
      'CREATE TEMPORARY TABLE w (a int)',
      'CREATE TABLE t{n} (s varchar(9)); INSERT INTO t{n} VALUES (@v)',
      'CREATE TABLE m{n} (a int) ENGINE = MyISAM',
      'INSERT INTO p VALUES (NULL)',
      'DELETE FROM p ORDER BY id LIMIT 1',
      'CREATE TABLE p2 LIKE p; INSERT INTO p2 SELECT * FROM p; RENAME TABLE p TO old{n}, p2 TO p',
    ],
    probes: [
      '@@sql_mode',
      '@@foreign_key_checks',
      '@@character_set_database',
      '@@time_zone',
      '@v',
      '@deleted',
      'LAST_INSERT_ID()',
    ],
    tables: 'SHOW TABLES',
  },
};

/** Each migration first stores what it finds on its connection, and then runs its script, as SQL or from code. */
function filesOf(engine, picks, name) {
  const { base, scripts, probes } = WORLDS[engine];
  const seen = engine === 'postgres' ? 'public.seen' : 'seen';
  const files = { '0_base.sql': `CREATE TABLE ${seen} (n int, ${probes.map((_, i) => `v${i} text`)}); ${base}` };
  for (const [i, { pick, asCode }] of picks.entries()) {
    const script = scripts[pick % scripts.length].replaceAll('{n}', i + 1).replaceAll('{db}', name);
    const text = `INSERT INTO ${seen} VALUES (${i + 1}, ${probes}); ${script}`;
    // On SQLite, code must say so itself if it needs the keys off or no transaction.
    const exports = `export const foreignKeys = ${!script.includes('DROP TABLE')}; export const transaction = ${!/PRAGMA|ATTACH/.test(script)};`;
    if (asCode && (has(engine, 'temporaryTablesInTransactions') || !text.includes('TEMPORARY')))
      files[`${i + 1}_m.mjs`] = `${exports} export const up = (db) => db.execute(${JSON.stringify(text)});`;
    else files[`${i + 1}_m.sql`] = text;
  }
  return files;
}

async function databaseAfter(engine, picks, limit) {
  const p = await createWorkspace(engine, servers[engine]);
  try {
    p.write(filesOf(engine, picks, p.name));
    const migrationsTable = engine === 'postgres' ? { schema: 'public' } : {};
    const migrator = createMigrator({ connection: p.url, migrationsTable }, { cwd: p.root });
    for (let left = picks.length + 1; left > 0; ) left -= (await migrator.commit({ limit })).migrations.length;
    const contents = { schema: (await migrator.schema()).toSql() };
    for (const table of await p.column(WORLDS[engine].tables))
      if (!table.endsWith('migrations')) contents[table] = await p.query(`SELECT * FROM ${table} ORDER BY 1`);
    return contents;
  } finally {
    await p.dispose();
  }
}

test.each(engines)(
  'on %s, one run and a run for each migration leave the same database',
  { tags: 'long', timeout: 900_000 },
  async (engine) => {
    const migrations = fc.array(fc.record({ pick: fc.noBias(fc.nat(999)), asCode: fc.boolean() }), {
      minLength: 6,
      maxLength: 9,
    });
    const property = fc.asyncProperty(migrations, async (picks) => {
      const [together, apart] = await Promise.all([undefined, 1].map((limit) => databaseAfter(engine, picks, limit)));
      expect(together.seen ?? together['public.seen']).toHaveLength(picks.length);
      expect(together).toEqual(apart);
    });
    await fc.assert(property, { seed: 20261219, numRuns: Number(process.env.RUNS ?? 10), endOnFailure: true });
  },
);
