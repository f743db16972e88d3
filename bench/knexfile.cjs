// The environment's name is the database's URL.
const url = process.argv[process.argv.indexOf('--env') + 1];
const database = url.startsWith('sqlite:')
  ? { client: 'better-sqlite3', connection: { filename: url.slice('sqlite:'.length) }, useNullAsDefault: true }
  : { client: url.startsWith('postgres') ? 'pg' : 'mysql2', connection: url };

module.exports = { ...database, migrations: { directory: 'knex' } };
