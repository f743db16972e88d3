// Projects that have the real libraries installed, and those libraries' own migrators.
import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import mysql from 'mysql2';
import pg from 'pg';
import { PEER_MODULES, peerProgram } from './peers.js';
import { project } from './project.js';
import { launch } from './workspace.js';

const require = createRequire(join(PEER_MODULES, 'index.js'));

export async function libraryProject(engine, name, files = {}, options = undefined) {
  const p = await project(engine, files);
  mkdirSync(join(p.root, 'node_modules'));
  symlinkSync(join(PEER_MODULES, name), join(p.root, 'node_modules', name));
  const settings = { library: { name, options }, migrationsTable: 'migrations_of_ours' };
  return Object.assign(p, { settings, ours: () => p.migrator(settings) });
}

const modulesOf = (p) => readdirSync(p.dir).map((file) => [file.replace(/\.js$/, ''), require(join(p.dir, file))]);
const fileOf = (p) => p.url.slice('sqlite:'.length);

/** Each runs all pending migrations, or undoes the last one. */
export const OWN_MIGRATORS = {
  async knex(p, direction) {
    const knex = require('knex')({
      client: { postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3' }[p.engine],
      connection: p.engine === 'sqlite' ? { filename: fileOf(p) } : p.url,
      useNullAsDefault: false,
      migrations: { directory: p.dir },
    });
    await knex.migrate[direction === 'up' ? 'latest' : 'down']().finally(() => knex.destroy());
  },
  async kysely(p, direction) {
    const k = require('kysely');
    const dialect = {
      postgres: () => new k.PostgresDialect({ pool: new pg.Pool({ connectionString: p.url }) }),
      mysql: () => new k.MysqlDialect({ pool: mysql.createPool(p.url) }),
      sqlite: () => new k.SqliteDialect({ database: new Sqlite(fileOf(p)) }),
    }[p.engine]();
    const db = new k.Kysely({ dialect });
    const migrator = new k.Migrator({ db, provider: { getMigrations: async () => Object.fromEntries(modulesOf(p)) } });
    const { error } = await migrator[direction === 'up' ? 'migrateToLatest' : 'migrateDown']();
    await db.destroy();
    if (error) throw error;
  },
  async sequelize(p, direction) {
    const args = [direction === 'up' ? 'db:migrate' : 'db:migrate:undo', '--url', p.url, '--migrations-path', p.dir];
    const env = { TZ: process.env.TZ };
    const { code, stderr } = await launch(peerProgram('sequelize'), args, { cwd: p.root, env }).done;
    if (code !== 0) throw new Error(stderr);
  },
  async typeorm(p, direction) {
    const source = await new (require('typeorm').DataSource)({
      type: p.engine,
      url: p.url,
      driver: p.engine === 'postgres' ? pg : mysql,
      migrations: modulesOf(p).map(([, exported]) => exported),
    }).initialize();
    await source[direction === 'up' ? 'runMigrations' : 'undoLastMigration']().finally(() => source.destroy());
  },
};

/** For each library: its parameter, and how `q(text, values)` sends SQL with `?` through it and gives the rows. */
const SHAPES = {
  knex: ['knex', 'knex.raw(text, values).then((r) => r.rows ?? (engine === "mysql" ? r[0] : r))'],
  kysely: ['db', 'db.executeQuery(require("kysely").CompiledQuery.raw(numbered(text), values)).then((r) => r.rows)'],
  sequelize: [
    'queryInterface, Sequelize',
    'queryInterface.sequelize.query(numbered(text, true), { bind: values.length ? values : undefined }).then((r) => r[0])',
  ],
  typeorm: ['queryRunner', 'queryRunner.query(numbered(text), values)'],
};

/** The name and the source of the nth migration. */
export function migration(library, engine, n, up, down = '') {
  const [parameters, send] = SHAPES[library];
  const stamp = 1700000000000 + n;
  const method = (name, body) => `async ${name}(${parameters}) {
const q = (text, values = []) => ${send};
${body}
}`;
  const source = `const engine = '${engine}';
const numbered = (text, always, n = 0) => (always || engine === 'postgres' ? text.replace(/[?]/g, () => '$' + ++n) : text);
module.exports = ${library === 'typeorm' ? `class Step${stamp} {` : '{'}
${[method('up', up), method('down', down)].join(library === 'typeorm' ? '\n' : ',\n')}
};`;
  return { [`${stamp}-step.js`]: source };
}
