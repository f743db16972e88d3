import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, project } from '../support/project.js';

const KEY = { sqlite: 'INTEGER PRIMARY KEY', postgres: 'serial PRIMARY KEY', mysql: 'int AUTO_INCREMENT PRIMARY KEY' };

describe.each(engines)('a code migration on %s', (engine) => {
  const withCode = (body, exports = '') =>
    project(engine, {
      '1_t.sql': `CREATE TABLE t (id ${KEY[engine]}, s varchar(50) UNIQUE)`,
      '2_code.ts': code(body, exports),
    });
  const rows = (p) => p.column('SELECT s FROM t ORDER BY id');

  test('queries in the same way', async () => {
    const p = await withCode(`db.log(JSON.stringify([
      await db.execute('INSERT INTO t (s) VALUES (?); -- or ?', ["it's ? \\\\ 🙂"]),
      await db.execute(db.sql\`INSERT INTO t (s) VALUES (\${'b'}), ('?')\`),
      await db.execute('UPDATE t SET s = s'),
      await db.all("SELECT id FROM t WHERE s <> '?' AND id > ? ORDER BY id LIMIT ?", [0, 5]),
      await db.one('SELECT id, s FROM t ORDER BY id'),
      await db.value('SELECT count(*), 9 AS "1" FROM t'),
      [await db.one('SELECT 1 FROM t WHERE id < 0'), await db.value('SELECT 1 FROM t WHERE id < 0')].map(String),
      db.engine,
    ]))`);
    await p.migrator().commit();
    expect(JSON.parse(p.events.find(({ type }) => type === 'log').message)).toEqual([
      { affectedRows: 1, insertId: 1 },
      { affectedRows: 2 },
      { affectedRows: 3 },
      [{ id: 1 }, { id: 2 }],
      { id: 1, s: "it's ? \\ 🙂" },
      3,
      ['undefined', 'undefined'],
      engine,
    ]);
  });

  test('that throws is undone, and shows its own stack', async () => {
    const p = await withCode(
      "await db.execute(\"INSERT INTO t (s) VALUES ('a')\");\nconsole.log('noise');\nthrow new Error('boom');",
    );
    const result = await p.json('commit');
    expect(result).toMatchObject({
      exit: 1,
      error: { file: '2_code.ts', line: 5, message: expect.stringContaining('boom') },
    });
    expect(result.stderr).toMatch(/noise[\s\S]*at .*2_code.ts:5/);
    expect([await rows(p), await p.states()]).toEqual([[], ['committed', 'pending']]);
  });

  test.each([
    ['swallows a failure', "await db.execute('SELECT * FROM absent').catch(() => {})"],
    ['forgets to await a failure', "db.execute('SELECT * FROM absent')"],
    ['forgets to await a chain', "db.all('SELECT 1').then(() => db.all('SELECT * FROM absent'))"],
    ['binds undefined', "await db.execute('DELETE FROM t WHERE id = ?', [undefined])"],
    ['commits by itself', "await db.execute('COMMIT')"],
    ['awaits a fragment', 'await db.sql`DELETE FROM t`'],
    ['empties the history', "await db.execute('DELETE FROM migrations')"],
    ['never settles', 'await new Promise(() => {})'],
    ['exits', 'process.exit(0)'],
    ['throws from a timer', "await new Promise(() => setTimeout(() => { throw new Error('late'); }))"],
  ])('that %s is not recorded, and the exit is 1', async (_, body) => {
    const p = await withCode(`await db.execute("INSERT INTO t (s) VALUES ('a')");\n${body}`);
    expect(await p.json('commit')).toMatchObject({ exit: 1, error: { code: 'MIGRATION_FAILED' } });
    expect([await rows(p), await p.column('SELECT filename FROM migrations')]).toEqual([[], ['1_t.sql']]);
  });

  test('has its unawaited queries waited for, and may leave a timer running', async () => {
    const p = await withCode(
      "setInterval(() => {}, 1000); ['a', 'b'].forEach(async (s) => { await new Promise((resolve) => setTimeout(resolve, 30)); await db.execute('INSERT INTO t (s) VALUES (?)', [s]); });",
    );
    expect((await p.ok('commit')).stderr).toContain('a timer of its own was still running');
    expect(await rows(p)).toEqual(['a', 'b']);
  });

  test('has the string that it returns executed, but only if it sent no query', async () => {
    const p = await withCode('return "CREATE TABLE u (id int); INSERT INTO t (s) VALUES (\'a\')"');
    p.write({ '3_code.ts': 'export const up = (db) => db.value("SELECT \'DROP TABLE u\'");' });
    await p.migrator().commit();
    expect([await rows(p), await p.tables()]).toEqual([['a'], ['t', 'u']]);
  });

  test('is warned that SQL or null, returned after a query, does not count', async () => {
    const p = await withCode(
      "await db.value('SELECT 1'); return 'DROP TABLE t';",
      "export async function down(db) { await db.value('SELECT 1'); return null; }",
    );
    expect((await p.ok('commit')).stderr).toContain('the SQL that it returned was NOT run');
    expect((await p.ok('rollback', '1')).stderr).toContain('does not make it a breakpoint');
  });

  test('that sends nothing gets a warning, and an array of SQL is an error', async () => {
    const p = await withCode('');
    p.write({ '3_code.ts': code("return ['CREATE TABLE u (id int)']") });
    expect(await p.json('commit')).toMatchObject({
      exit: 1,
      error: { message: expect.stringContaining('array') },
      stderr: expect.stringContaining('2_code.ts sent no query'),
    });
  });

  test('without a transaction is partial after a failure, and runs again only if it is idempotent', async () => {
    const p = await withCode(
      "if (!(await db.one('SELECT 1 FROM t'))) { await db.execute(\"INSERT INTO t (s) VALUES ('a')\"); throw new Error('boom'); }",
      'export const transaction = false;',
    );
    await failureOf(p.migrator().commit());
    expect(await p.json('commit')).toMatchObject({
      exit: 3,
      error: { code: 'NEEDS_REPAIR', hint: expect.stringContaining('migrate repair 2_code') },
    });
    p.edit('2_code.ts', /^/, 'export const idempotent = true;');
    expect((await p.migrator().commit()).group).toBe(1);
    expect([await rows(p), await p.states()]).toEqual([['a'], ['committed', 'committed']]);
  });

  test('that changes the schema and then fails is undone, or else partial', async () => {
    const p = await withCode("await db.execute('CREATE TABLE u (id int)'); await db.execute('CREATE TABLE (')");
    await failureOf(p.migrator().commit());
    expect([await p.tables(), (await p.states())[1]]).toEqual(
      engine === 'mysql' ? [['t', 'u'], 'partial'] : [['t'], 'pending'],
    );
  });

  test('whose first change fails is still pending', async () => {
    const p = await withCode(
      "await db.all('SELECT 1'); await db.execute('CREATE TABLE t (id int)')",
      'export const transaction = false;',
    );
    await failureOf(p.migrator().commit());
    expect(await p.states()).toEqual(['committed', 'pending']);
  });
});
