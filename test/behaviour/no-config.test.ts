// The settings that `check` and `init` find in a project of another tool.
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { configurationOf } from '../../src/config/load.js';
import { failureOf, project, table } from '../support/project.js';

const prisma = (provider) => ({
  'prisma/migrations/1_a/migration.sql': 'SELECT 1;',
  'prisma/migrations/migration_lock.toml': `# provider = "mongodb"\nprovider = "${provider}"\n`,
  'prisma.config.ts': 'throw new Error("must not run");',
});
const drizzle = (dialect) => ({ 'drizzle/meta/_journal.json': JSON.stringify({ dialect, entries: [] }) });
const supabase = { 'supabase/migrations/1_a.sql': 'SELECT 1;', 'supabase/config.toml': '' };
const dbmate = { 'db/migrations/1_a.sql': table('a') };
const flyway = { 'sql/V1__a.sql': 'SELECT 1;' };
const ours = { 'database/migrations/1_a.sql': table('a') };

async function found(files, { url = undefined, engine = undefined, settings = {} } = {}) {
  const p = await project('sqlite');
  p.put(files);
  vi.stubEnv('DATABASE_URL', url);
  onTestFinished(() => void vi.unstubAllEnvs());
  const config = await configurationOf(settings, p.root, {}).configToCheck(undefined, engine);
  const target = config.hasNoTarget ? 'none' : 'target';
  return { config, summary: `${relative(p.root, config.migrationsDir)} ${config.connection.engine} ${target}` };
}

test.each([
  ['prisma/migrations postgres none', prisma('postgresql'), {}],
  ['prisma/migrations postgres none', prisma('postgresql'), { url: '' }],
  ['prisma/migrations sqlite none', prisma('sqlite'), { url: 'file:./dev.db' }],
  ['prisma/migrations postgres none', prisma('postgresql'), { url: 'prisma+postgres://localhost/?api_key=s3cret' }],
  ['prisma/migrations mysql none', prisma('mysql'), { url: 'prisma://localhost/?api_key=s3cret' }],
  [
    'prisma/migrations postgres target',
    prisma('postgresql'),
    { url: 'postgresql://u:s3cret@localhost/d?schema=public' },
  ],
  ['prisma/migrations postgres none', prisma('postgresql'), { url: 'postgresql://u:s3cret@localhost/d?unheard=1' }],
  ['drizzle sqlite none', drizzle('turso'), { url: 'libsql://localhost?authToken=s3cret' }],
  ['drizzle postgres none', drizzle('pg'), {}],
  ['drizzle mysql none', { 'drizzle/20260101000000_a/snapshot.json': '{"dialect":"mysql"}' }, {}],
  ['supabase/migrations postgres none', supabase, {}],
  ['db/migrations mysql target', dbmate, { url: 'mysql://root@localhost/d' }],
  ['db/migrations mysql none', dbmate, { engine: 'mariadb' }],
  [
    'sql postgres none',
    { ...flyway, 'flyway.conf': '#flyway.url=jdbc:h2:x\nflyway.url=jdbc:postgresql://localhost/d' },
    {},
  ],
  ['sql mysql none', { ...flyway, 'flyway.toml': '[environments.a]\nurl = "jdbc:mariadb://localhost/d"' }, {}],
  ['sql postgres target', flyway, { url: 'jdbc:postgresql://localhost/d' }],
  ['database/migrations sqlite target', { ...ours, ...supabase }, {}],
  ['database/migrations postgres none', ours, { engine: 'postgres' }],
  ['database/migrations mysql none', ours, { settings: { engine: 'mysql', connection: undefined } }],
  ['drizzle mysql none', { ...drizzle('mysql'), ...supabase }, { settings: { migrationsDir: 'drizzle' } }],
])('finds %s (%#)', async (expected, files, given) => {
  const { config, summary } = await found(files, given);
  expect(summary).toBe(expected);
  expect(config.platform).toBe(expected.startsWith('supabase') ? 'supabase' : undefined);
  expect(config.connectionNotices.join()).not.toContain('s3cret');
});

test.each([
  ['No migrations were found', { 'prisma/migrations/.keep': '' }, { engine: 'postgres' }],
  ["Prisma's in prisma/migrations and Supabase's in supabase/migrations", { ...prisma('postgresql'), ...supabase }, {}],
  ['Nothing in this project says which engine', dbmate, {}],
  ['migration_lock.toml names the engine "sqlserver"', prisma('sqlserver'), {}],
  ['DATABASE_URL names the engine "clickhouse"', dbmate, { url: 'clickhouse://localhost/d' }],
  ['is mysql, but DATABASE_URL says postgres', drizzle('mysql'), { url: 'postgres://localhost/d' }],
  ['is postgres, but --engine says sqlite', supabase, { engine: 'sqlite' }],
  ['--engine', dbmate, { engine: 'oracle' }],
])('refuses with: %s', async (message, files, given) => {
  expect(await failureOf(found(files, given))).toMatchObject({
    code: 'SETTINGS',
    message: expect.stringContaining(message),
  });
});

test('init writes what was found, and no command then falls back to SQLite', async () => {
  const p = await project('sqlite');
  p.put(supabase);
  delete p.env.DATABASE_URL;
  expect((await p.ok('init')).stdout).toContain("Supabase's migrations in supabase/migrations");
  expect(readFileSync(join(p.root, 'migrate.config.ts'), 'utf8')).toMatch(
    /migrationsDir: 'supabase\/migrations',.*engine: 'postgres',\n {2}platform: 'supabase',\n}/s,
  );
  expect((await p.json('commit')).error.message).toBe('`engine` is postgres, but no connection is set.');
  expect(existsSync(join(p.root, 'database'))).toBe(false);
});
