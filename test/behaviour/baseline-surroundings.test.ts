// What a baseline must carry, or else name, where a database has more than its own tables.
import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { engineDump } from '../support/engine-dump.js';
import { code, engines, has, project, servers } from '../support/project.js';

const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
const messagesOf = ({ differences }) => differences.map(({ message }) => message);

/** Commits the folder of `p` on a new database, which gets the platform first. */
async function builtFrom(p, platform = '') {
  const fresh = await project(p.engine);
  if (platform) await fresh.query(platform);
  await fresh.migrator({ migrationsDir: p.dir }).commit();
  return fresh;
}

describe.each(engines)('on %s', (engine) => {
  const OWN = 'CREATE TABLE a (id int); CREATE TABLE schema_info (note varchar(9));';

  test("squash keeps a migration's table that has the name of a tool's history", async () => {
    const p = await project(engine, { '1_a.sql': `${OWN} INSERT INTO schema_info VALUES ('mine');` });
    await p.migrator().squash();
    expect(await (await builtFrom(p)).column('SELECT note FROM schema_info')).toEqual(['mine']);
  });

  test("baseline names a table that it takes for a tool's history", async () => {
    const p = await project(engine, { '.keep': '' });
    await p.query(OWN);
    await p.migrator().baseline();
    expect(warnings(p)).toEqual([expect.stringContaining("another tool's history: schema_info.")]);
  });

  test('a frozen random value gets a warning of its own, which does not show it', async () => {
    const random = { sqlite: 'hex(randomblob(16))', postgres: 'md5(random()::text)', mysql: 'md5(rand())' }[engine];
    const p = await project(engine, {
      '1_a.sql': `CREATE TABLE s (id int, secret varchar(40), at timestamp NULL); INSERT INTO s VALUES (1, ${random}, CURRENT_TIMESTAMP);`,
      '2_b.mjs': code("await db.execute('CREATE VIEW salt AS SELECT ' + Math.random() + ' AS n');"),
    });
    expect((await p.migrator().squash()).frozen).toEqual(['2_b.mjs', 's.secret', 's.at', 'view salt']);
    expect(warnings(p).slice(1)).toEqual([
      expect.stringMatching(/frozen: s\.at\.$/),
      expect.stringMatching(/random values.*: s\.secret, view salt\. If one is a secret/),
    ]);
  });

  test("the application's trigger on a platform's table is drift until a baseline carries it", async () => {
    const platform = 'CREATE TABLE auth_users (id int);';
    const head = 'CREATE TRIGGER welcome AFTER INSERT ON auth_users FOR EACH ROW';
    const insert = 'INSERT INTO profiles VALUES (NEW.id);';
    const trigger = {
      sqlite: `${head} BEGIN ${insert} END`,
      mysql: `${head} ${insert}`,
      postgres: `CREATE FUNCTION welcome() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${insert} RETURN NEW; END $$; ${head} EXECUTE FUNCTION welcome()`,
    }[engine];
    const p = await project(engine, { '1_a.sql': 'CREATE TABLE profiles (id int);' });
    p.put({ 'platform.sql': platform });
    const migrator = p.migrator({ scratchSetup: 'platform.sql', ignore: ['auth_*'] });
    await p.query(platform);
    await migrator.commit();
    await p.query(trigger);
    expect(messagesOf(await migrator.drift())).toContain('trigger welcome on auth_users is not in the migrations');
    await migrator.baseline();
    expect(messagesOf(await migrator.drift())).toEqual([]);
    const fresh = await builtFrom(p, platform);
    await fresh.query('INSERT INTO auth_users VALUES (7)');
    expect(await fresh.column('SELECT id FROM profiles')).toEqual([7]);
  });
});

test.runIf(engines.includes('sqlite'))("a note does not give away a placeholder's value", async () => {
  const p = await project('sqlite', {
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is a placeholder.
    '1_a.sql': 'CREATE TABLE s (b_${word} DEFAULT (random()), c); INSERT INTO s (c) VALUES (1);',
  });
  const { sql } = await p.migrator({ placeholders: { word: 'hunter2' } }).squash(undefined, { dryRun: true });
  expect(sql).toMatch(/random values.*: s\.b_\$\{word\}/);
  expect(sql).not.toContain('hunter2');
});

describe.runIf(engines.includes('postgres'))('on PostgreSQL', { tags: 'long' }, () => {
  /** A role for the length of the test. It is made first, so that it is dropped after the databases. */
  async function someone() {
    const name = uniqueName();
    await query(servers.postgres, `CREATE ROLE ${name}`);
    onTestFinished(() => query(servers.postgres, `DROP ROLE ${name}`));
    return name;
  }

  test.each([
    [
      'the target has them',
      true,
      (role) => `DO $$ BEGIN EXECUTE format('REVOKE ALL ON api_keys FROM %I', '${role}'); END $$`,
    ],
    ['only a later database has them', false, (role) => `REVOKE ALL ON api_keys FROM ${role}`],
  ])('squash revokes what default privileges give, where %s', async (_, onTarget, revoke) => {
    const role = await someone();
    const defaults = `ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO ${role}`;
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE posts (a int); CREATE TABLE api_keys (k text, label text); ${revoke(role)};
        GRANT SELECT (label) ON api_keys TO ${role};`,
    });
    if (onTarget) await p.query(defaults);
    await p.migrator().squash();
    const readable = (db) =>
      db.column(`SELECT column_name::text FROM information_schema.columns WHERE table_name IN ('posts', 'api_keys')
        AND has_column_privilege('${role}', table_name, column_name, 'SELECT') ORDER BY 1`);
    expect({
      withDefaults: await readable(await builtFrom(p, defaults)),
      without: await readable(await builtFrom(p)),
      warnings: warnings(p),
    }).toEqual({ withDefaults: ['a', 'label'], without: ['label'], warnings: [] });
  });

  test('baseline without `rights` names what default privileges will open', async () => {
    const role = await someone();
    const p = await project('postgres', { '.keep': '' });
    await p.query(`ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO ${role};
      CREATE TABLE posts (a int); CREATE TABLE api_keys (k text); REVOKE ALL ON api_keys FROM ${role}`);
    await p.migrator().baseline();
    expect(warnings(p)).toContainEqual(expect.stringContaining('revoked here on api_keys.'));
  });

  const SUPABASE = readFileSync(new URL('../fixtures/supabase.sql', import.meta.url), 'utf8');
  const LEAST = `CREATE SCHEMA auth; CREATE TABLE auth.users (id uuid PRIMARY KEY); CREATE SCHEMA storage;
    CREATE TABLE storage.objects (bucket_id text); CREATE PUBLICATION supabase_realtime;`;
  const APPLICATION = `ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
    ALTER DEFAULT PRIVILEGES IN SCHEMA public REVOKE EXECUTE ON FUNCTIONS FROM anon, authenticated;
    CREATE TABLE notes (id serial PRIMARY KEY, author uuid REFERENCES auth.users);
    CREATE TABLE api_keys (k text); REVOKE ALL ON api_keys FROM anon;
    CREATE FUNCTION welcome() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    GRANT EXECUTE ON FUNCTION welcome TO authenticated;
    CREATE TRIGGER welcome AFTER INSERT ON auth.users FOR EACH ROW EXECUTE FUNCTION welcome();
    CREATE POLICY avatars ON storage.objects USING (bucket_id = 'avatars');
    ALTER PUBLICATION supabase_realtime ADD TABLE notes;
    CREATE PUBLICATION audit FOR TABLE api_keys WITH (publish = 'insert');`;

  test.runIf(servers.clients && has('postgres', 'dump')).each([
    ['all of the platform', SUPABASE],
    ['only what the migrations refer to', LEAST],
  ])('squash and baseline leave an equal dump on Supabase, where scratchSetup has %s', async (_, setup) => {
    const [p, live] = [
      await project('postgres', { '1_a.sql': APPLICATION }),
      await project('postgres', { '.keep': '' }),
    ];
    // The tests' user may have no right to create roles.
    for (const role of ['anon', 'authenticated', 'service_role'])
      await query(
        servers.postgres,
        `DO $$ BEGIN CREATE ROLE ${role}; EXCEPTION WHEN duplicate_object OR unique_violation THEN END $$`,
      );
    for (const each of [p, live]) {
      each.put({ 'platform.sql': setup });
      await each.query(SUPABASE);
    }
    const settings = { scratchSetup: 'platform.sql', ignore: ['auth.*', 'storage.*', 'extensions.*'] };
    await p.migrator(settings).commit();
    await p.migrator(settings).squash();
    await live.query(APPLICATION);
    await live.migrator({ ...settings, rights: true }).baseline();
    const dump = await engineDump(p);
    for (const each of [p, live]) expect(await engineDump(await builtFrom(each, SUPABASE))).toBe(dump);
    expect([...warnings(p), ...warnings(live)].filter((text) => !text.includes('wal_level'))).toEqual([]);
  });

  test("baseline names what it takes for the platform's, and drift warns of a policy there", async () => {
    const platform = 'CREATE SCHEMA auth; CREATE TABLE auth.users (id int); CREATE PUBLICATION realtime;';
    const p = await project('postgres', { '.keep': '' });
    p.put({ 'platform.sql': platform });
    await p.query(`${platform} CREATE TABLE t (a int); CREATE INDEX by_id ON auth.users (id);
      CREATE TABLE auth.files (a int); CREATE POLICY mine ON auth.files USING (a IN (SELECT a FROM t))`);
    const migrator = p.migrator({ scratchSetup: 'platform.sql' });
    await migrator.baseline();
    expect(warnings(p)).toEqual([
      expect.stringContaining("platform's: policy mine on auth.files, table auth.files, index by_id on auth.users."),
    ]);
    await p.query('CREATE POLICY later ON auth.users USING (true); ALTER PUBLICATION realtime ADD TABLE t');
    expect(messagesOf(await migrator.drift())).toEqual(['policy mine on auth.files is not in the migrations']);
    expect(warnings(p).at(-1)).toMatch(/policy later on auth.users, a change to publication realtime/);
  });

  test("squash adds a table to the target's publication, also without scratchSetup", async () => {
    const platform = "CREATE PUBLICATION realtime WITH (publish = 'insert')";
    const p = await project('postgres', {
      '1_a.sql': 'CREATE TABLE notes (a int); ALTER PUBLICATION realtime ADD TABLE notes;',
    });
    await p.query(platform);
    await p.migrator().squash();
    const published =
      'SELECT tablename::text, pubupdate FROM pg_publication_tables JOIN pg_publication USING (pubname)';
    expect(await (await builtFrom(p, platform)).query(published)).toEqual([['notes', false]]);
  });

  test('squash names what code changes outside the schema', async () => {
    const p = await project('postgres', {
      '1_a.mjs': code(`await db.execute("CREATE TABLE t (a int)");
        await db.execute("DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = 4096', current_database()); END $$");`),
    });
    expect((await p.migrator().squash()).notCarried).toEqual([expect.stringMatching(/^ALTER DATABASE in 1_a.mjs/)]);
  });

  test('squash names what it does not keep outside the schema model, and nothing else', async () => {
    const p = await project('postgres', {
      '1_a.sql': `CREATE TABLE parent (a int); CREATE TABLE child (b int) INHERITS (parent); ALTER TABLE parent ADD c int;
        CREATE TABLE tidy (d int) INHERITS (parent);
        CREATE MATERIALIZED VIEW stale AS SELECT a FROM parent; INSERT INTO parent VALUES (1);
        CREATE MATERIALIZED VIEW fresh AS SELECT a FROM parent;
        CREATE EXTENSION citext; CREATE FUNCTION added() RETURNS int LANGUAGE sql AS 'SELECT 1'; ALTER EXTENSION citext ADD FUNCTION added();
        DO $$ BEGIN IF EXISTS (SELECT FROM pg_publication) THEN ALTER PUBLICATION realtime ADD TABLE tidy; END IF; END $$;`,
    });
    await p.query('CREATE PUBLICATION realtime');
    await p.migrator().commit();
    const { notCarried } = await p.migrator().squash();
    expect(notCarried.toSorted()).toEqual([
      'function added() of the extension citext',
      'the order of the columns of child',
      'the rights on added() of the extension citext',
      'the rows of the materialized view stale, which it refreshes',
      "tidy in the target's publication realtime",
    ]);
    expect(warnings(p)).toEqual([expect.stringMatching(/^The baseline does not keep .*columns of child/)]);
  });
});
