import { mkdirSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { failureOf, project, sections, tables } from '../support/project.js';

const databasesIn = ({ root }) => readdirSync(root).filter((name) => /\.(db|sqlite)/.test(name));
const warningsOf = ({ events }) => events.flatMap(({ type, message }) => (type === 'warning' ? message : []));

test('a file: URL is decoded, unless a file has the name as it is written', async () => {
  const p = await project('sqlite', tables('a'));
  const migrator = p.migrator({ connection: 'file:my%20app.db' });
  await migrator.commit();
  expect(databasesIn(p)).toEqual(['my app.db', 'my app.db-lock']);
  p.put({ 'my%20app.db': '' });
  expect((await migrator.info()).connection).toBe(`sqlite:${p.root}/my%20app.db`);
  expect(warningsOf(p)).toEqual([expect.stringContaining('my app.db')]);
});

test.each(['mode=ro', 'cache=shared&immutable=1'])('with %s, a commit fails and creates nothing', async (query) => {
  const p = await project('sqlite', tables('a'));
  const migrator = p.migrator({ connection: `file:app.sqlite?${query}` });
  expect((await failureOf(migrator.commit())).message).toContain('does not exist');
  expect(databasesIn(p)).toEqual([]);
  await p.query('CREATE TABLE own (id int)');
  expect((await failureOf(migrator.commit())).message).toContain('read-only');
  expect((await migrator.status()).migrations).toMatchObject([{ state: 'pending' }]);
  await migrator.verify();
  expect([databasesIn(p), await p.allTables()]).toEqual([['app.sqlite'], ['own']]);
});

test('mode=rw migrates a file, but does not create it', async () => {
  const p = await project('sqlite', tables('a'));
  const migrator = p.migrator({ connection: 'file:app.sqlite?mode=rw' });
  expect((await failureOf(migrator.setup())).hint).toContain('mode=rw');
  expect(databasesIn(p)).toEqual([]);
  p.put({ 'app.sqlite': '' });
  await migrator.commit();
  expect(await p.tables()).toEqual(['a']);
});

test("a warning names Prisma's file while it is the only one", async () => {
  const p = await project('sqlite', tables('a'));
  p.put({ 'prisma/dev.db': '' });
  const migrator = p.migrator({ connection: 'file:./dev.db' });
  await migrator.commit();
  await migrator.status();
  expect([warningsOf(p), databasesIn(p)[0]]).toEqual([[expect.stringContaining(`${p.root}/prisma/dev.db`)], 'dev.db']);
});

test('a lock file that cannot be opened is named', async () => {
  const p = await project('sqlite', tables('a'));
  // Root may open any file, but nobody can open a folder.
  mkdirSync(`${p.root}/app.sqlite-lock`);
  expect((await failureOf(p.migrator().commit())).message).toContain(`${p.root}/app.sqlite-lock`);
});

test('load_extension says why it is refused', async () => {
  const p = await project('sqlite', { '1_a.sql': sections("SELECT load_extension('mod_spatialite');") });
  expect(await failureOf(p.migrator().commit())).toMatchObject({
    line: 2,
    message: expect.stringContaining('native code'),
  });
});
