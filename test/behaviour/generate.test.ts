import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { ids, project } from '../support/project.js';

test('with no config at all, a new migration commits to the default SQLite file', async () => {
  const p = await project('sqlite');
  p.env = {};
  const { id, file, path } = await p.json('generate', 'Create users table');
  expect([file, basename(path)]).toEqual([`${id}.ts`, file]);
  expect(id).toMatch(/^\d{8}_\d{6}-create-users-table$/);
  expect(p.read(file)).toContain('MySQL backtick as \\`');
  expect((await p.ok('commit')).stderr).toContain('the default is used: sqlite:database/database.sqlite');
  expect((await p.json('status')).migrations).toMatchObject([
    { name: 'Create users table', state: 'committed', breakpoint: true },
  ]);
});

test.each([
  ['Přidat žluťoučký kůň', 'pridat-zlutoucky-kun'],
  ['ユーザー を追加', 'ユーザー-を追加'],
  ['../../etc/passwd.down', 'etc-passwd-down'],
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it must stay text.
  ['it\'s `${boom()}` \\ */ "$&" {{id}}', 'its-boom-id'],
  ['🙂', 'migration'],
  ['migrate:down', 'migrate-down'],
  ['я'.repeat(300), 'я'.repeat(60)],
])('the name %j stays text in the file, and gives a safe file name', async (name, slug) => {
  const p = await project('sqlite');
  for (const format of ['ts', 'js', 'sql'])
    expect((await p.migrator().generate(name, { format })).id.slice(16)).toBe(slug);
  expect((await p.migrator().status()).migrations.map((migration) => migration.name)).toEqual([name, name, name]);
});

test.each([
  [['0009_a.sql'], ['0010_new_one.sql']],
  [['V9__a.sql'], ['V10__new_one.sql']],
  [['V1.9__a.sql'], ['V1.10__new_one.sql']],
  [['7-a.mjs'], ['8-new-one.mjs']],
  [['001_a.up.sql'], ['002_new_one.down.sql', '002_new_one.up.sql']],
  [
    ['29990101000059_a/migration.sql'],
    ['29990101000100_new_one', '29990101000100_new_one/down.sql', '29990101000100_new_one/migration.sql'],
  ],
  [
    ['2999-01-01-120000_a/up.sql'],
    ['2999-01-01-120001_new_one', '2999-01-01-120001_new_one/down.sql', '2999-01-01-120001_new_one/up.sql'],
  ],
])('after %j comes %j', async (existing, expected) => {
  const p = await project('sqlite', Object.fromEntries(existing.map((name) => [name, ''])));
  await p.migrator().generate('New one');
  expect(
    readdirSync(p.dir, { recursive: true })
      .filter((name) => name.includes('new'))
      .sort(),
  ).toEqual(expected);
});

test("stamps are in UTC whatever the host's zone, and rise even within one second", async () => {
  const p = await project('sqlite');
  const made = [];
  for (const [TZ, name] of [
    ['Pacific/Auckland', 'z'],
    ['America/Los_Angeles', 'y'],
    ['UTC', 'x'],
  ]) {
    made.push(JSON.parse((await p.start(['generate', name, '--sql', '--json'], { env: { TZ } }).done).stdout).id);
  }
  const status = await p.migrator().status();
  expect(ids(status)).toEqual(made);
  for (const { createdAt } of status.migrations)
    expect(Math.abs(Date.parse(createdAt) - Date.now())).toBeLessThan(600_000);
});

test("it keeps to the folder's markers, or to the user's template, and never connects", async () => {
  const p = await project('sqlite', { '1_a.sql': '-- +goose Up\n' });
  const connection = 'postgres://127.0.0.1:1/none';
  expect(readFileSync((await p.migrator({ connection }).generate('b')).path, 'utf8')).toContain('-- +goose Down');
  p.put({ 'own.ts': "export const name = '{{name}}'; export const up = 'SELECT 1';" });
  await p.migrator({ template: 'own.ts' }).generate("Ann's\n\\");
  expect((await p.migrator().status()).migrations[2]).toMatchObject({ file: '3_anns.ts', name: 'Ann’s' });
});
