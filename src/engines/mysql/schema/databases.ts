import { codeOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { type Connection, tableRef } from '../../connection.js';
import { creationOrder } from '../../schema/creation-order.js';
import type { Databases } from '../../schema/databases.js';
import { insertsOf } from '../../schema/row-access.js';
import { ddl } from './ddl.js';
import { rowsOf, showCreate } from './queries.js';
import { readSchema } from './read-schema.js';
import { rows as access } from './rows.js';
import { textOfDefinition } from './terms.js';

const { quoteName, quoteText } = mysql;

const CONTENTS = [
  "SELECT 'event' AS kind, EVENT_NAME AS name FROM information_schema.EVENTS WHERE EVENT_SCHEMA = DATABASE()",
  `SELECT CASE TABLE_TYPE WHEN 'VIEW' THEN 'view' WHEN 'SEQUENCE' THEN 'sequence' ELSE 'table' END AS kind, TABLE_NAME AS name
    FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE <> 'TEMPORARY' ORDER BY 1 DESC`,
  'SELECT LOWER(ROUTINE_TYPE) AS kind, ROUTINE_NAME AS name FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()',
];
const NO_TEMPLATE = ['ER_NO_SUCH_TABLE', 'ER_BAD_DB_ERROR'];

/**
 * The statements that build a database again, with its rows and counters. Whoever runs them is each object's definer.
 */
async function statementsOf(connection: Connection): Promise<string[]> {
  const model = await readSchema(connection, 'all');
  const sequences = model.fingerprints
    .filter(({ kind }) => kind === 'sequence')
    .map(({ name }) => `SEQUENCE ${quoteName(name)}`);
  const shown = await showCreate(
    connection,
    [...sequences, ...model.tables.map(({ name }) => `TABLE ${quoteName(name)}`)],
    'as-stored',
  );
  const [{ collation } = {}] = await rowsOf(
    connection,
    'SELECT DEFAULT_COLLATION_NAME AS collation FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = DATABASE()',
  );
  const tables = model.tables.filter(access.holdsRows);
  const found = await access.read(connection, tables);
  return [
    `ALTER DATABASE COLLATE ${collation}`,
    "SET foreign_key_checks = 0, sql_mode = REPLACE(@@sql_mode, 'NO_BACKSLASH_ESCAPES', '')",
    ...shown.map((row) => {
      if (!Array.isArray(row)) throw row;
      return textOfDefinition(row[1] as Buffer).replaceAll(
        `nextval(${quoteName(connection.address.database)}.`,
        'nextval(',
      );
    }),
    ...access.settings,
    ...tables.flatMap((table, i) => insertsOf(access, table, found[i] ?? [])),
    ...access.usualSettings,
    ...(await access.stateOf(connection, { ...model, tables: [] })),
    ...creationOrder(model).flatMap((member) => (member.kind === 'table' ? [] : ddl.createObject(member.object))),
  ];
}

/**
 * MySQL cannot copy a database, so a template holds the statements that build one. They are stored in one transaction.
 */
export const databases: Databases = {
  hasSchemas: false,

  roles: {
    mayExist: (connection, { name, host }) =>
      connection.select(`SHOW GRANTS FOR ${quoteName(name)}${host === undefined ? '' : `@${quoteName(host)}`}`).then(
        () => true,
        (error) => codeOf(error) !== 'ER_NONEXISTING_GRANT',
      ),
    createIfAbsent: (kind, definitions) => `CREATE ${kind} IF NOT EXISTS ${definitions}`,
  },

  async contents(connection) {
    const found = [];
    for (const query of CONTENTS) found.push(...(await rowsOf(connection, query)));
    return found.map(({ kind, name }) => ({
      kind: String(kind),
      name: String(name),
      drop: `DROP ${String(kind).toUpperCase()} IF EXISTS ${quoteName(String(name))}`,
    }));
  },

  list: async ({ admin }) =>
    (await rowsOf(admin as Connection, 'SELECT SCHEMA_NAME AS name FROM information_schema.SCHEMATA')).map(({ name }) =>
      String(name),
    ),

  lock: ({ admin }, name) => (admin as Connection).sessionLock(tableRef(mysql, name, name)),

  async prepareTemplate({ admin: given }, built, name) {
    const admin = given as Connection;
    const statements = await statementsOf(built);
    return async () => {
      await admin.administer(`CREATE DATABASE IF NOT EXISTS ${name}`);
      await admin.administer(
        `CREATE TABLE IF NOT EXISTS ${name}.statements (n int PRIMARY KEY, text longtext CHARACTER SET utf8mb4) ENGINE=InnoDB`,
      );
      await admin.begin();
      for (const [n, text] of statements.entries())
        await admin.write([`INSERT INTO ${name}.statements VALUES (${n}, ${quoteText(text)})`]);
      await admin.commit([]);
    };
  },

  async copy({ admin: given, server }, template, name, open) {
    const admin = given as Connection;
    const statements = await rowsOf(admin, `SELECT text FROM ${template}.statements ORDER BY n`).catch((error) =>
      NO_TEMPLATE.includes(codeOf(error)) ? [] : Promise.reject(error),
    );
    if (statements.length === 0) return undefined;
    await admin.administer(`CREATE DATABASE ${name}`);
    const address = { ...server, database: name };
    const connection = await open(address);
    try {
      for (const { text } of statements) await connection.administer(String(text));
    } finally {
      await connection.close();
    }
    return address;
  },

  async drop({ admin: given }, name, when) {
    const admin = given as Connection;
    const users = await rowsOf(
      admin,
      `SELECT ID AS id FROM information_schema.PROCESSLIST WHERE DB = ${quoteText(name)}`,
    );
    if (when === 'if-idle' && users.length > 0) return;
    // An open transaction would hold the drop up.
    for (const { id } of users) await admin.administer(`KILL ${Number(id)}`).catch(() => {});
    await admin.administer(`DROP DATABASE IF EXISTS ${name}`);
  },
};
