// These hold on better-sqlite3 and, in the run of `npm run test:servers -- node-sqlite`, on node:sqlite.
import { cpSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { code, failureOf, project, tables } from '../support/project.js';
import { launch, ROOT } from '../support/workspace.js';

test('values, counts and errors do not depend on the driver', async () => {
  const p = await project('sqlite', {
    '1_a.ts': code(`
      await db.execute('CREATE TABLE t (id integer PRIMARY KEY, b blob, s text UNIQUE)');
      await db.table('t').insert([{ id: 2n ** 62n, b: Buffer.alloc(0), s: 'a\\0b' }]);
      const [row] = await db.all('SELECT * FROM t');
      const counts = [];
      for (const text of ['UPDATE t SET s = s', 'CREATE TABLE u (a)', 'UPDATE t SET s = s RETURNING id', 'SELECT 1'])
        counts.push((await db.execute(text)).affectedRows);
      db.log(JSON.stringify([String(row.id), Buffer.isBuffer(row.b), row.s, counts]));`),
    '2_b.sql': "INSERT INTO t (s) VALUES ('x'), ('x')",
  });
  const { cause } = await failureOf(p.migrator().commit());
  expect(p.events).toContainEqual({ type: 'log', message: '["4611686018427387904",true,"a\\u0000b",[1,0,1,0]]' });
  const driverError = cause.cause ?? cause;
  expect(driverError.code).toBe('SQLITE_CONSTRAINT_UNIQUE');
  expect('errcode' in driverError).toBe(Boolean(process.env.TEST_NODE_SQLITE));
});

test('a parameter without a value is no NULL', async () => {
  const p = await project('sqlite', { ...tables('a'), '2_b.ts': code("await db.all('SELECT ?, 1')") });
  expect((await failureOf(p.migrator().commit())).message).toMatch(/Too few parameter values/);
});

const DRIVER = 'node_modules/better-sqlite3';
const UNBUILT = {
  [`${DRIVER}/package.json`]: '{ "version": "12.11.1", "main": "lib/index.js" }',
  [`${DRIVER}/lib/index.js`]:
    "module.exports = function () { throw new Error('Could not locate the bindings file.'); };",
};
const FOREIGN = { ...UNBUILT, [`${DRIVER}/build/Release/better_sqlite3.node`]: 'built for another machine' };

test.each([
  ['package-lock.json', {}, /is not installed\.\s+Run `npm install better-sqlite3@12`/],
  ['package-lock.json', FOREIGN, /installed but cannot be loaded[\s\S]*(\.node|without better)[\s\S]*`npm rebuild/],
  ['pnpm-lock.yaml', UNBUILT, /was not built\.\s+Run `pnpm approve-builds`/],
  ['yarn.lock', {}, /Run `yarn add better-sqlite3@12`/],
])('without any driver, the advice fits %s (%#)', async (lockFile, files, advice) => {
  const p = await project('sqlite', tables('a'));
  const copy = `${p.root}/node_modules/milepost`;
  for (const name of ['bin', 'dist', 'package.json'])
    cpSync(`${ROOT}/${name}`, `${copy}/${name}`, { recursive: true, filter: (path) => !path.endsWith('/types') });
  for (const name of ['commander', 'chalk'])
    symlinkSync(`${ROOT}/node_modules/${name}`, `${p.root}/node_modules/${name}`);
  p.put({ [lockFile]: '', ...files });
  const flags = process.getBuiltinModule('node:sqlite') ? ['--no-experimental-sqlite'] : [];
  const args = [...flags, `${copy}/bin/migrate.cjs`, 'status'];
  expect((await launch(process.execPath, args, { cwd: p.root, env: p.env }).done).stderr).toMatch(advice);
});
