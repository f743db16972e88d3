// Commits a folder of migrations one at a time with --online, and says how many of those that block run online.
//
//   npm run walk -- <postgres|mysql> <folder> [--some] [--tool] [--init-sql <sql>]
//
// --tool lets pt-online-schema-change copy MySQL's tables.
// Every table counts as large. With --some, about half of the tables do, chosen by their names. A refused migration is
// committed plainly, so that the walk goes on. It exits with 1 if a migration fails that a plain commit runs, or if the
// last dump differs from a plain commit's. It starts a server unless TEST_POSTGRES_URL or TEST_MYSQL_URL names one.
import { hash } from 'node:crypto';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { createMigrator } from '../dist/index.js';
import { connect } from '../test/support/database.js';
import { engineDump } from '../test/support/engine-dump.js';
import { provideClients, provideMariadb, providePostgres } from '../test/support/programs.js';
import { startMariadb, startPostgres } from '../test/support/servers.js';
import { createWorkspace } from '../test/support/workspace.js';

const { values, positionals } = parseArgs({
  options: { some: { type: 'boolean' }, tool: { type: 'boolean' }, 'init-sql': { type: 'string' } },
  allowPositionals: true,
});
const [engine, folder] = positionals;
if (!['postgres', 'mysql'].includes(engine) || !folder) {
  console.error('Usage: npm run walk -- <postgres|mysql> <folder> [--some] [--tool] [--init-sql <sql>]');
  process.exit(2);
}

function migratorOf({ url, root }) {
  const connection = { url, ...(values['init-sql'] && { initSql: values['init-sql'] }) };
  const online = values.tool ? { tool: 'pt-online-schema-change' } : undefined;
  const migrationsDir = resolve(process.env.INIT_CWD ?? '', folder);
  return createMigrator({ connection, migrationsDir, online }, { cwd: root });
}

function valueFor({ normalType, type }, { enums }) {
  const label = enums.find(({ name }) => type.includes(name))?.values[0] ?? /^enum\('(.*?)'/.exec(type)?.[1];
  const byType = { boolean: 'false', json: "'{}'", array: "'{}'", text: "'1'", bytes: "'1'", time: "'00:00'" };
  if (normalType === 'uuid') return "'00000000-0000-4000-8000-000000000001'";
  if (normalType === 'enum') return `'${label}'`;
  return normalType.startsWith('date') ? "'2020-01-01'" : (byType[normalType] ?? '1');
}

/**
 * Gives the chosen tables one row and empties the others, so that `--large 1` counts only those as large. A table that
 * takes no such row stays small. The row need not have parents, so a migration may fail on it.
 */
async function makeSomeLarge(project, migrator) {
  const schema = await migrator.schema();
  const quote = (name) => (engine === 'mysql' ? `\`${name}\`` : `"${name}"`);
  const unchecked = engine === 'mysql' ? 'SET foreign_key_checks = 0' : 'SET session_replication_role = replica';
  const ownTables = ({ tables }) => tables.filter((table) => table.schema === undefined);
  const chosen = ownTables(schema).filter(({ name }) => hash('sha256', name) < '8');
  const emptying = (now) => [unchecked, ...ownTables(now).map(({ name }) => `DELETE FROM ${quote(name)}`)].join('; ');
  const inserts = chosen.map(({ name, columns }) => {
    const given = columns.filter((column) => !column.generated && !column.nullable);
    const list = (text) => given.map(text).join(', ');
    const row = list((column) =>
      column.default === null && !column.autoIncrement ? valueFor(column, schema) : 'DEFAULT',
    );
    return `INSERT INTO ${quote(name)} (${list((column) => quote(column.name))}) VALUES (${row})`;
  });
  const session = await connect(project.url);
  await session.query(emptying(schema));
  for (const insert of inserts) await session.query(insert).catch(() => {});
  await session.close();
  return async () => project.query(emptying(await migrator.schema()));
}

/** Gives the refusal, or undefined if the migration has run online. */
async function commitOnline(project, migrator) {
  const options = { online: true, large: values.some ? 1 : 0, limit: 1 };
  const empty = values.some ? await makeSomeLarge(project, migrator) : undefined;
  let error = await migrator.commit(options).then(
    () => undefined,
    (failure) => failure,
  );
  await empty?.();
  // A failure that only the made-up rows have caused does not come again without them.
  if (empty && error?.code === 'MIGRATION_FAILED') {
    console.log(`  on made-up rows: ${error.message.replace(/\s+/g, ' ')}`);
    error = await migrator.commit(options).then(
      () => undefined,
      (failure) => failure,
    );
  }
  if (!error) return undefined;
  if (error.code !== 'WOULD_BLOCK') throw error;
  await migrator.commit({ limit: 1 });
  return error;
}

async function walk(plain, online) {
  const migrator = migratorOf(online);
  const { statements } = await migrator.rehearse({ large: 0 });
  const blocking = new Set(statements.filter(({ blocks }) => blocks).map(({ file }) => file));
  await migratorOf(plain).commit();
  const { migrations } = await migrator.status();
  const refused = new Set();
  for (const { file } of migrations) {
    const refusal = await commitOnline(online, migrator);
    if (!refusal) continue;
    refused.add(file);
    console.log(`refused${blocking.has(file) ? '' : ', though rehearse sees no block'}: ${refusal.message}`);
  }
  const ran = [...blocking].filter((file) => !refused.has(file)).length;
  const others = [...refused].filter((file) => !blocking.has(file)).length;
  console.log(
    `${migrations.length} migrations, of which ${blocking.size} block a large table. ${ran} of those ran with --online.`,
  );
  console.log(`${others} of the other migrations were refused.`);
  const [wanted, got] = [await engineDump(plain), await engineDump(online)];
  const isEqual = wanted.replaceAll(plain.name, '') === got.replaceAll(online.name, '');
  console.log(`The last dump ${isEqual ? 'equals' : 'DIFFERS from'} that of a plain commit.`);
  if (!isEqual) process.exitCode = 1;
}

provideClients();
const given = process.env[engine === 'mysql' ? 'TEST_MYSQL_URL' : 'TEST_POSTGRES_URL'];
const start = () => (engine === 'mysql' ? provideMariadb() && startMariadb() : providePostgres() && startPostgres());
const server = given ? undefined : await start();
const projects = [];
try {
  for (const _ of ['plain', 'online']) projects.push(await createWorkspace(engine, given ?? server.url));
  await walk(...projects);
} finally {
  for (const project of projects) await project.dispose();
  await server?.stop();
}
