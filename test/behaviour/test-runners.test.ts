import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { PEER_MODULES } from '../support/peers.js';
import { engines, project } from '../support/project.js';
import { launch, ROOT } from '../support/workspace.js';

/** The code blocks of the manual that start with a file's name, by that name. */
const RECIPES = Object.fromEntries(
  [...readFileSync(`${ROOT}/docs/development-databases.md`, 'utf8').matchAll(/```\w+\n\/\/ (\S+)\n(.*?)```/gs)].map(
    ([, name, code]) => [name, code],
  ),
);

const APPLICATION = {
  'src/names.ts': `import { EOL } from 'node:os';
    export enum Names { Ada = 'Ada' }
    export const owner: string = process.env.OWNER + EOL.trim();
    export const url = process.env.DATABASE_URL;`,
  'database/migrations/1_users.sql':
    'CREATE TABLE users (id int PRIMARY KEY, name varchar(20), born timestamp NULL); CREATE TABLE visits (id int PRIMARY KEY)',
  'database/migrations/2_rows.ts': `import { type Db, sql } from 'milepost';
    import { Names, owner } from '../../src/names.js';
    export async function up(db: Db) {
      const { EOL } = await import('node:os');
      await db.table('users').insert([{ id: 1, name: Names.Ada + EOL.trim(), born: new Date(1e12) }]);
      // What structuredClone makes belongs to the realm outside the test.
      await db.table('users').insert(structuredClone([{ id: 2, name: 'nobody', born: new Date(1e12) }]));
      await db.table('users').update(structuredClone({ id: { gt: 1 } }), { name: owner });
    }`,
  'database/migrations/3_alone.ts': `import { sql } from 'milepost';
    export const up = (db) => db.execute(sql\`INSERT INTO users (id, name) VALUES (3, \${process.env.OWNER})\`);`,
  'database/seed.sql': "INSERT INTO users (id, name) VALUES (4, 'Seeded')",
  'owner.cjs': "process.env.OWNER = 'Grace';",
};

/** The insert fails if two files share a database. */
const CHECKS = `
  test('has a database of its own', async () => {
    const cwd = require('node:fs').mkdtempSync('probe');
    const folder = cwd + '/database/migrations/';
    require('node:fs').mkdirSync(folder, { recursive: true });
    require('node:fs').writeFileSync(folder + '1_a.ts', \`export async function up(db) {
      await db.execute('INSERT INTO visits VALUES (1)');
      db.log((await db.all('SELECT name FROM users ORDER BY id')).map(({ name }) => name).join());
    }\`);
    const events = [];
    await milepost.createMigrator({ migrationsTable: 'probe' }, { cwd, onEvent: (event) => events.push(event) }).commit();
    expect(events).toContainEqual({ type: 'log', message: 'Ada,Grace,Grace,Seeded' });
    expect(require('milepost').MilepostError).toBe(milepost.MilepostError);

    require('node:fs').writeFileSync(folder + '2_b.ts', "import '../../broken'; export const up = '';");
    require('node:fs').writeFileSync(cwd + '/broken.ts', '\\nnull.x;');
    await expect(milepost.createMigrator({ migrationsTable: 'probe' }, { cwd }).commit()).rejects.toThrow(/broken.ts:2: Cannot read/);
  });`;
const REQUIRING = `const milepost = require('milepost');${CHECKS}`;
const IMPORTING = `import * as milepost from 'milepost'; import { createRequire } from 'node:module';
  const require = createRequire(import.meta.url);${CHECKS}`;

/** Test runners treat a linked package as the project's own source, so the package is copied. */
async function application(engine, files) {
  const p = await project(engine);
  for (const name of ['dist', 'package.json'])
    cpSync(`${ROOT}/${name}`, `${p.root}/node_modules/milepost/${name}`, { recursive: true });
  const { dependencies, optionalDependencies } = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));
  mkdirSync(`${p.root}/node_modules/@types`);
  for (const name of [...Object.keys({ ...dependencies, ...optionalDependencies }), 'vitest', '@types/node'])
    symlinkSync(`${ROOT}/node_modules/${name}`, `${p.root}/node_modules/${name}`);
  p.put({ 'package.json': '{}', ...APPLICATION, ...files });
  const run = async (...args) => {
    const env = { ...p.env, TMPDIR: `${p.root}/tmp`, NO_COLOR: '1' };
    mkdirSync(env.TMPDIR, { recursive: true });
    const { code, stdout, stderr } = await launch(process.execPath, args, { cwd: p.root, env }).done;
    expect(code, stdout + stderr).toBe(0);
    return stdout + stderr;
  };
  return { p, run };
}

const JEST = [`${PEER_MODULES}/jest/bin/jest.js`, '--runInBand', '--setupFiles=./owner.cjs', '--testTimeout=60000'];
const recipe = (...names) => Object.fromEntries(names.map((name) => [name, RECIPES[name]]));

describe.each(engines)("the manual's recipe on %s", { tags: 'long' }, (engine) => {
  test('works in the default mode of Jest', async () => {
    const files = { ...recipe('jest.config.cjs', 'test/database.cjs'), 'a.test.js': REQUIRING, 'b.test.js': REQUIRING };
    const { run } = await application(engine, files);
    expect(await run(...JEST)).toMatch(/Tests: +2 passed/);
  });
});

describe.runIf(engines.includes('sqlite'))("the manual's recipe", { tags: 'long' }, () => {
  const tests = { 'package.json': '{ "type": "module" }', 'a.test.js': IMPORTING, 'b.test.js': IMPORTING };

  test('works in Jest with ES modules', async () => {
    const { run } = await application('sqlite', { ...recipe('jest.config.cjs', 'test/database.cjs'), ...tests });
    expect(await run('--experimental-vm-modules', ...JEST)).toMatch(/Tests: +2 passed/);
  });

  test('works in Vitest', async () => {
    const { run } = await application('sqlite', { ...recipe('vitest.config.mts', 'test/database.ts'), ...tests });
    const vitest = [`${ROOT}/node_modules/vitest/vitest.mjs`, 'run', '--globals', '--testTimeout=60000'];
    expect(await run('--require=./owner.cjs', ...vitest)).toMatch(/Tests +2 passed/);
  });
});

test('the types resolve for require and for import, and are the same', { tags: 'long' }, async () => {
  const { run } = await application('sqlite', {
    'required.cts': `import { createMigrator, type Migrator } from 'milepost';
      export const migrator: Migrator = createMigrator();
      // @ts-expect-error
      migrator.commit({ limit: 'all' });`,
    'imported.mts': `import { type Migrator } from 'milepost'; import { migrator } from './required.cjs';
      export const same: Migrator = migrator;
      // @ts-expect-error
      same.commit({ limit: 'all' });`,
  });
  const flags = ['--noEmit', '--strict', '--module', 'node16', '--types', 'node'];
  expect(await run(`${ROOT}/node_modules/typescript/bin/tsc`, ...flags, 'required.cts', 'imported.mts')).toBe('');
});
