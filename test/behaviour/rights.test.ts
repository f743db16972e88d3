import { describe, expect, onTestFinished, test } from 'vitest';
import { query, uniqueName } from '../support/database.js';
import { failureOf, project, sections, serverEngines, servers } from '../support/project.js';

const messagesOf = ({ differences }) => differences.map(({ message }) => message).join('\n');

describe.each(serverEngines)('rights on %s', (engine) => {
  const isMysql = engine === 'mysql';

  /** A user for the length of the test. It is made first, so that it is dropped after the databases. */
  async function someone() {
    const name = uniqueName();
    await query(servers[engine], `CREATE USER ${name}`);
    onTestFinished(() => query(servers[engine], `DROP USER ${name}`));
    return name;
  }

  /**
   * A table, a view and a function with rights. `more` is added to the function's parameters and the view's columns.
   */
  const schemaFor = (user, more = '') =>
    isMysql
      ? `CREATE TABLE t (a int, b int); CREATE DEFINER = ${user} VIEW v AS SELECT a${more && ', b'} FROM t;
        CREATE DEFINER = ${user} FUNCTION f(a int${more}) RETURNS int DETERMINISTIC RETURN 1;`
      : `CREATE TABLE t (a int, b int); CREATE VIEW v AS SELECT ${more && 'b, '}a FROM t; ALTER VIEW v OWNER TO ${user};
        CREATE FUNCTION f(a int${more}) RETURNS int SECURITY DEFINER LANGUAGE sql AS 'SELECT 1';`;
  const grantsFor = (user) =>
    `GRANT SELECT, UPDATE (b) ON t TO ${user}; GRANT SELECT ON v TO ${isMysql ? user : 'PUBLIC'}; GRANT EXECUTE ON FUNCTION f TO ${user};
    ${isMysql ? '' : `REVOKE ALL ON FUNCTION f FROM PUBLIC; ALTER DEFAULT PRIVILEGES GRANT SELECT ON SEQUENCES TO ${user} WITH GRANT OPTION; GRANT CREATE ON SCHEMA public TO ${user};`}`;

  /** The rights in the engine's own words. */
  async function rightsIn(p, user) {
    if (!isMysql) {
      const sorted = (acl) => `(SELECT string_agg(item::text, ' ' ORDER BY item::text) FROM unnest(${acl}) item)`;
      return p.query(`SELECT relname::text, relowner::regrole::text, ${sorted("coalesce(relacl, acldefault('r', relowner))")} FROM pg_class WHERE relname IN ('t', 'v')
        UNION ALL SELECT proname, proowner::regrole::text, ${sorted("coalesce(proacl, acldefault('f', proowner))")} FROM pg_proc WHERE proname = 'f'
        UNION ALL SELECT attname, NULL, attacl::text FROM pg_attribute WHERE attrelid = 't'::regclass AND attacl <> '{}'
        UNION ALL SELECT 'default', NULL, defaclacl::text FROM pg_default_acl
        UNION ALL SELECT 'public', NULL, has_schema_privilege('${user}', 'public', 'CREATE')::text ORDER BY 1`);
    }
    const definers = await p.column(`SELECT DEFINER FROM information_schema.VIEWS WHERE TABLE_SCHEMA = DATABASE()
      UNION ALL SELECT DEFINER FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()`);
    const grants = (await p.column(`SHOW GRANTS FOR ${user}`)).filter((grant) => grant.includes(`\`${p.name}\`.`));
    return [...definers, ...grants.map((grant) => grant.replace(p.name, '')).sort()];
  }

  async function committed(sql) {
    const p = await project(engine, { '1_a.sql': sql });
    await p.migrator().commit();
    return p;
  }

  test('with the setting, all four commands see them', async () => {
    const user = await someone();
    const plain = schemaFor(user).replace(/DEFINER = \w+ |ALTER VIEW[^;]*;/g, '');
    const [p, wanted] = [await committed(plain), await committed(schemaFor(user) + grantsFor(user))];
    const [before, after] = [await rightsIn(p, user), await rightsIn(wanted, user)];
    const migrator = p.migrator({ rights: true });

    p.put({ 'database/schema.sql': schemaFor(user) + grantsFor(user) });
    await migrator.generate('grant', { diff: true });
    await migrator.commit();
    expect([await rightsIn(p, user), messagesOf(await migrator.drift())]).toEqual([after, '']);
    const copy = await committed((await migrator.schema()).toSql());
    expect(await rightsIn(copy, user)).toEqual(after);

    await p.query(`GRANT DELETE ON t TO ${user}`);
    expect(messagesOf(await migrator.drift()).replace(/`|@`%`/g, '')).toBe(
      `grant to ${user} on TABLE t is DELETE, SELECT, should be SELECT`,
    );
    expect(messagesOf(await p.migrator().drift())).toBe('');
    await p.query(`REVOKE DELETE ON t FROM ${user}`);
    await migrator.rollback();
    expect(await rightsIn(p, user)).toEqual(before);

    wanted.write({ '2_b.sql': sections(`GRANT INSERT ON t TO ${user}`, 'SELECT 1') });
    const resultWith = async (rights) => (await wanted.migrator({ rights }).verify({ limit: 1 })).migrations[0].result;
    expect([await resultWith(true), await resultWith(false)]).toEqual(['differs', 'ok']);
    if (isMysql)
      expect(await p.column(`SELECT Db FROM mysql.tables_priv WHERE User = '${user}' AND Db LIKE '%scratch%'`)).toEqual(
        [],
      );
  });

  test('without it, what is made again keeps the rights that the migrations gave it', async () => {
    const user = await someone();
    const p = await committed(schemaFor(user) + grantsFor(user));
    const before = await rightsIn(p, user);
    p.put({ 'database/schema.sql': schemaFor(user, ', b int').replace(/DEFINER = \w+ |ALTER VIEW[^;]*;/g, '') });
    await p.migrator().generate('change', { diff: true });
    await p.migrator().commit();
    expect(await rightsIn(p, user)).toEqual(before);
    await p.migrator().rollback();
    expect(await rightsIn(p, user)).toEqual(before);
  });

  test.runIf(isMysql)('without it, a renamed table or column keeps its grants', async () => {
    const user = await someone();
    const p = await committed(`CREATE TABLE t (a int, b int); GRANT INSERT, SELECT (b) ON t TO ${user}`);
    const before = await rightsIn(p, user);
    p.put({
      'database/schema.sql':
        'CREATE TABLE u ( -- migrate:renamed-from t\n a int,\n c int -- migrate:renamed-from b\n);',
    });
    await p.migrator().generate('rename', { diff: true });
    await p.migrator().commit();
    expect(await rightsIn(p, user)).toEqual(
      before.map((grant) => grant.replace('`t`', '`u`').replace(/\((`?)b/, '($1c')),
    );
  });

  test.runIf(!isMysql)('without it, a counter of another kind keeps the grants on its sequence', async () => {
    const user = await someone();
    const p = await committed(
      `CREATE TABLE t (id int GENERATED BY DEFAULT AS IDENTITY); GRANT USAGE ON t_id_seq TO ${user}`,
    );
    p.put({ 'database/schema.sql': 'CREATE TABLE t (id serial);' });
    await p.migrator().generate('serial', { diff: true });
    await p.migrator().commit();
    expect(await p.column(`SELECT has_sequence_privilege('${user}', 't_id_seq', 'USAGE')`)).toEqual([true]);
  });

  test.runIf(!isMysql)("a printed schema takes back what the platform's default privileges give", async () => {
    const user = await someone();
    const platform = `ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO ${user}, CURRENT_USER;`;
    const p = await project(engine, {
      '1_a.sql': `CREATE TABLE open (a int); CREATE TABLE secrets (a int); REVOKE ALL ON secrets FROM ${user}`,
    });
    await p.query(platform);
    p.put({ 'platform.sql': platform });
    const migrator = p.migrator({ rights: true, scratchSetup: 'platform.sql' });
    await migrator.commit();
    p.put({ 'database/schema.sql': (await migrator.schema()).toSql() });
    expect(messagesOf(await migrator.generate('', { diff: true, check: true }))).toBe('');
  });

  test('without it, a statement about them in the schema file names the setting', async () => {
    const user = await someone();
    const p = await project(engine);
    p.put({ 'database/schema.sql': schemaFor(user) + grantsFor(user) });
    expect(await failureOf(p.migrator().generate('x', { diff: true }))).toMatchObject({
      code: 'NOT_EXPRESSIBLE',
      hint: expect.stringContaining('`rights: true`'),
    });
    p.put({ 'database/schema.sql': schemaFor(user) });
    await p.migrator().generate('x', { diff: true });
    expect(p.events.find(({ type }) => type === 'warning').message).toMatch(/^schema\.sql, lines? 1.*`rights: true`/);
  });
});
