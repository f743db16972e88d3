import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { code, engines, failureOf, project, sections, servers, table, tables } from '../support/project.js';
import { onTerminal } from '../support/terminal.js';

describe.each(engines)('on %s', (engine) => {
  test.runIf(servers.clients)('a rollback names the rows that it would lose, through renames', async () => {
    const p = await project(engine, {
      '1_a.sql': 'CREATE TABLE a (id int); CREATE TABLE small (id int);',
      '2_b.sql': sections(
        'CREATE TABLE b (id int); ALTER TABLE a ADD note text; ALTER TABLE a ADD unused int;',
        'DROP TABLE b; ALTER TABLE a DROP COLUMN note; ALTER TABLE a DROP unused; DELETE FROM small;',
      ),
      '3_c.sql': sections('ALTER TABLE b RENAME TO c;', 'ALTER TABLE c RENAME TO b;'),
    });
    p.configure({ largeTable: 3 });
    await p.migrator().commit();
    await p.query(`INSERT INTO c VALUES (1), (2), (3), (4); INSERT INTO small VALUES (1);
      INSERT INTO a (id, note) VALUES (1, NULL), (2, NULL), (3, NULL), (4, 'x')`);
    const { code: exit, question } = await onTerminal(p, 'rollback 2');
    expect({ exit, losses: question.match(/2_b.sql drops.*\./g) }).toEqual({
      exit: 3,
      losses: [
        '2_b.sql drops or empties c, with at least 3 rows.',
        '2_b.sql drops a.note, which has a value in 1 row.',
      ],
    });
    await p.migrator().setup({ protect: true });
    expect((await onTerminal(p, 'goto 1', { answer: 'y' })).question).toContain('small, with 1 row.');
    expect(await p.tables()).toEqual(['a', 'small']);
  });

  test('a commit that fails with nothing applied says that there is nothing to roll back', async () => {
    const p = await project(engine, tables('a'));
    await p.migrator().commit();
    p.write({ '3_bad.sql': 'CREATE TABLE bad (id int,);' });
    expect((await failureOf(p.migrator().commit())).hint).toContain('nothing to roll back');
    p.write({ '2_b.sql': table('b') });
    expect((await failureOf(p.migrator().commit())).hint).not.toContain('nothing to roll back');
  });

  test('without a migrations folder dev refuses, and so does commit once the history has rows', async () => {
    const p = await project(engine);
    expect(await p.migrator().commit()).toMatchObject({ migrations: [] });
    p.write(tables('a'));
    await p.migrator().commit();
    rmSync(p.dir, { recursive: true });
    expect((await failureOf(p.migrator().commit())).message).toMatch(/migrations does not exist/);
    expect((await failureOf(p.migrator().dev({ confirm: () => true }))).message).toMatch(/migrations does not exist/);
    expect(await p.tables()).toEqual(['a']);
  });
});

describe.runIf(servers.clients)('in a terminal', () => {
  async function filled(name, text) {
    const p = await project('sqlite', { '1_a.sql': 'CREATE TABLE a (id int, note text);', [name]: text });
    p.configure({ largeTable: 2 });
    await p.migrator().commit();
    await p.query("INSERT INTO a VALUES (1, 'x'), (2, NULL)");
    return p;
  }
  const rebuild = (columns) =>
    `CREATE TABLE n (${columns}); INSERT INTO n SELECT ${columns} FROM a; DROP TABLE a; ALTER TABLE n RENAME TO a;`;

  test.each([
    ['a rebuild that leaves out a column', '2_b.sql', sections('SELECT 1;', rebuild('id')), 'drops a.note'],
    [
      'code',
      '2_b.js',
      code('await db.all("SELECT 1")', 'export const down = (db) => db.execute(`DROP TABLE a`);'),
      'drops or empties a,',
    ],
  ])('redo asks before %s', async (_, name, text, loss) => {
    expect((await onTerminal(await filled(name, text), 'redo 1')).question).toContain(loss);
  });

  test.each([
    ['a rebuild that keeps every column', rebuild('id, note'), '', {}],
    ['--yes', 'DROP TABLE a;', '--yes', {}],
    ['--json', 'DROP TABLE a;', '--json', {}],
    ['CI', 'DROP TABLE a;', '', { CI: '1' }],
  ])('nothing is asked with %s', async (_, down, flag, env) => {
    const p = await filled('2_b.sql', sections('SELECT 1;', down));
    expect(await onTerminal(p, `rollback 1 ${flag}`, { env })).toMatchObject({ code: 0, question: undefined });
  });
});
