import { randomBytes } from 'node:crypto';
import { codeOf, MilepostError, messageOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { shapeOf, tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { ScratchMaker } from '../../schema/catalogue.js';
import { scratchName } from '../../schema/scratch-name.js';
import type { MysqlConnection } from '../connection.js';
import { Definers } from '../definers.js';
import { superLender } from './lent-super.js';
import { rowsOf } from './queries.js';
import { accountSql, grantsIn } from './rights.js';

const OUTSIDE = new RegExp(
  [
    '^(GRANT|REVOKE)\\b(?!.* ON ((TABLE|FUNCTION|PROCEDURE) )?\\S+ (TO|FROM) )',
    '^(USE|KILL|SHUTDOWN|INSTALL|UNINSTALL|CHANGE|PURGE|RESET)\\b',
    '^(CREATE( OR REPLACE)?|DROP|RENAME) (DATABASE|SCHEMA|USER|ROLE|SERVER|TABLESPACE)\\b',
    '^ALTER (USER|SERVER|(DATABASE|SCHEMA) (?!DEFAULT|CHARACTER|CHARSET|COLLATE))',
    '^SET (GLOBAL|PERSIST|PASSWORD|ROLE|DEFAULT ROLE)\\b',
    ' INTO (OUTFILE|DUMPFILE) ',
  ].join('|'),
);
/** What leads from a server to the machine or the network. */
const LEAVES_SERVER =
  /^(SHUTDOWN|INSTALL|UNINSTALL|CHANGE|SET (GLOBAL|PERSIST)|(CREATE( OR REPLACE)?|ALTER) SERVER)\b|^LOAD (DATA|XML) (\w+ )?(?<!LOCAL )INFILE | INTO (OUTFILE|DUMPFILE) | LOAD_FILE \(| SONAME \?/;
/** The rights on a whole server that lead to no file, setting or other server. Only some versions have the later ones. */
const RIGHTS_INSIDE_SERVER = [
  `SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, RELOAD, PROCESS, REFERENCES, INDEX, ALTER, SHOW DATABASES, LOCK TABLES,
    CREATE TEMPORARY TABLES, EXECUTE, CREATE VIEW, SHOW VIEW, CREATE ROUTINE, ALTER ROUTINE, CREATE USER, EVENT, TRIGGER`,
  'DELETE HISTORY',
  'SHOW CREATE ROUTINE',
  'ROLE_ADMIN',
];
const BEFORE_TABLE = new Set([
  'FROM',
  'JOIN',
  'INTO',
  'UPDATE',
  'TABLE',
  'EXISTS',
  'REFERENCES',
  'TRUNCATE',
  'VIEW',
  'CALL',
  'TO',
]);

function refused(what: string, rights: string, cause: unknown): MilepostError {
  return new MilepostError('SETTINGS', `${what}: ${messageOf(cause)}`, {
    hint: `Grant ${rights}, or set \`scratch\` (or --scratch) to a server that holds no real data.`,
    cause,
  });
}

/** PREPARE and routines hide what they touch, so only the server's own rights can keep a replay inside its database. */
async function createUser(
  admin: Connection,
  name: string,
  user: string,
  password: string,
  undo: string[],
): Promise<string> {
  // The account is made for our own host, since an anonymous account for that host would win over one for any host.
  const { rows } = await admin.select("SELECT SUBSTRING_INDEX(USER(), '@', -1) AS host");
  const account = `'${user}'@${mysql.quoteText(String(rows[0]?.host))}`;
  await admin.administer(`CREATE USER ${account} IDENTIFIED BY '${password}'`);
  undo.push(`DROP USER ${account}`);
  // With partial_revokes, the name in a grant is no pattern, and a backslash would be part of it.
  const isLiteral = (await admin.select("SHOW VARIABLES LIKE 'partial_revokes'")).rows[0]?.Value === 'ON';
  await admin.administer(
    `GRANT ALL ON \`${isLiteral ? name : name.replaceAll('_', '\\_')}\`.* TO ${account} WITH GRANT OPTION`,
  );
  return account;
}

/**
 * A migration may have changed the database's collation, and nothing records the one before. The tables that were made
 * earlier and did not choose their own still have it.
 */
async function firstCollation(target: Connection, declarations: readonly string[]): Promise<unknown> {
  const change = declarations.findIndex((text) => /^ALTER\s+(DATABASE|SCHEMA)\b/i.test(text));
  if (change < 0) return undefined;
  const tableIn = (text: string): string | undefined =>
    /^\w+\s+TABLE\s+(?:IF\s+NOT\s+EXISTS\s+)?\W{0,2}(\w+)/i.exec(text)?.[1];
  const chose = declarations.filter((text) => /\b(CHARSET|CHARACTER\s+SET|COLLATE)\b[^)]*$/i.test(text)).map(tableIn);
  const names = declarations
    .slice(0, change)
    .map(tableIn)
    .filter((name) => name !== undefined && !chose.includes(name));
  const { rows } = await target.select(`SELECT TABLE_COLLATION AS collation FROM information_schema.TABLES
    WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME IN (${['', ...names].map((name) => mysql.quoteText(String(name)))})
    GROUP BY 1 ORDER BY COUNT(*) DESC, 1 LIMIT 1`);
  return rows[0]?.collation;
}

/** The server keeps the grants on a database's objects when it drops that database. */
async function revokeAll(admin: Connection, database: string): Promise<void> {
  const grants = await grantsIn(admin, database).catch(() => []);
  const targets = grants.map(
    ({ kind, name, grantee }) =>
      `ON ${kind} ${database}.${name === '*' ? name : mysql.quoteName(name)} FROM ${grantee}`,
  );
  for (const target of new Set(targets.filter((each) => !each.includes(`FROM \`${database}\``))))
    for (const what of ['ALL PRIVILEGES', 'GRANT OPTION'])
      await admin.administer(`REVOKE ${what} ${target}`).catch(() => {});
}

export const scratch: ScratchMaker = {
  async identify(connection) {
    const { rows } = await connection.select(
      "SELECT CONCAT_WS(' ', @@hostname, @@port, @@datadir) AS server, @@read_only AS replica",
    );
    const cluster = (await connection.select("SHOW STATUS LIKE 'wsrep_cluster_state_uuid'")).rows[0]?.Value;
    return /^(1|true|ON)$/.test(String(rows[0]?.replica)) ? '' : String(cluster || rows[0]?.server);
  },

  async optionsOf(target, declarations) {
    const collation =
      (await firstCollation(target, declarations())) ??
      (await target.select('SELECT @@collation_database AS collation')).rows[0]?.collation;
    return { clause: `COLLATE ${collation}`, settings: { sql_mode: (target as MysqlConnection).sqlMode } };
  },

  async serverObjects(admin) {
    const databases = await rowsOf(admin, 'SELECT SCHEMA_NAME AS name FROM information_schema.SCHEMATA');
    // A user who may not list the accounts cannot make any either.
    const accounts = await rowsOf(admin, 'SELECT User AS name, Host AS host FROM mysql.user').catch(() => []);
    return [
      ...databases.map(({ name }) => ({
        name: String(name),
        madeBy: /CREATE\s+(OR\s+REPLACE\s+)?(DATABASE|SCHEMA)\b/i,
        drop: [`DROP DATABASE ${mysql.quoteName(String(name))}`],
      })),
      ...accounts.map(({ name, host }) => ({
        name: String(name),
        madeBy: /CREATE\s+(OR\s+REPLACE\s+)?(USER|ROLE)\b|\bGRANT\b/i,
        drop: [`DROP ${host === '' ? 'ROLE' : 'USER'} ${accountSql(`${name}@${host}`)}`],
      })),
    ];
  },

  obstacleIn: (cause) =>
    codeOf(cause) === 'ER_BINLOG_CREATE_ROUTINE_NEED_SUPER'
      ? {
          code: 'SETTINGS',
          reason:
            'cannot be replayed: with the binary log on, only a user with SUPER may create or drop a trigger or a function.',
          hint: 'Connect as a user who may grant SUPER, and write the statement outside any PREPARE or procedure. Or run `SET GLOBAL log_bin_trust_function_creators = 1` on the scratch server, or set `scratch` (or --scratch) to another server and a user with SUPER.',
        }
      : undefined,

  async create({ admin, server: given, like, shared, isThrowaway, name = scratchName() }) {
    const connection = admin as Connection;
    const rights = 'ALL ON `milepost\\_scratch\\_%`.*';
    const undo = [`DROP DATABASE IF EXISTS ${name}`];
    const drop = async (): Promise<void> => {
      await revokeAll(connection, name);
      for (const statement of undo) await connection.administer(statement);
    };
    const wanted = like?.settings.sql_mode;
    // Another vendor's server may not know every mode. Our own settings come back after this query.
    const takesMode =
      wanted !== undefined &&
      (await connection.select(`SET sql_mode = ${mysql.quoteText(wanted)}`).then(
        () => true,
        () => false,
      ));
    const server = { ...given, sqlMode: given.sqlMode ?? (takesMode ? wanted : undefined), scratch: {} };
    await connection.administer(`CREATE DATABASE ${name} ${like?.clause ?? ''}`).catch((cause) => {
      throw refused('A scratch database cannot be created', rights, cause);
    });
    if (!shared && !isThrowaway) return { address: { ...server, database: name }, drop };
    // The password has a character of each class, because the server may have a policy that asks for that.
    const password = `aA1-${randomBytes(18).toString('base64url')}`;
    // A user's name has at most 32 characters.
    const user = name.length > 32 ? scratchName() : name;
    const account = await createUser(connection, name, user, password, undo).catch(async (cause) => {
      await drop();
      throw refused(
        'This server also holds real data, and a temporary user for the replay cannot be created',
        `CREATE USER, and ${rights} WITH GRANT OPTION`,
        cause,
      );
    });
    for (const [i, list] of isThrowaway ? RIGHTS_INSIDE_SERVER.entries() : [])
      await connection
        .administer(`GRANT ${list} ON *.* TO '${user}'@'localhost' WITH GRANT OPTION`)
        .catch((error) => i > 0 || Promise.reject(error));
    return {
      address: {
        ...server,
        database: name,
        user,
        password,
        scratch: {
          definers: new Definers(connection),
          lendSuper: isThrowaway ? undefined : superLender(connection, account),
        },
      },
      drop,
    };
  },

  async outsideTest(admin, limit) {
    if (limit === 'server')
      return (statement) =>
        (statement.verb !== 'INSERT' || /load_file/i.test(statement.text)) &&
        LEAVES_SERVER.test(shapeOf(tokensOf(statement)));
    const { rows } = await (admin as Connection).select(
      "SELECT SCHEMA_NAME AS name FROM information_schema.SCHEMATA WHERE SCHEMA_NAME <> 'information_schema'",
    );
    const others = new Set(rows.map(({ name }) => String(name)));
    return (statement) => {
      const tokens = tokensOf(statement, statement.verb === 'INSERT' ? 200 : Infinity);
      const namesOther = tokens.some(
        (token, i) =>
          tokens[i + 1]?.key === '.' && BEFORE_TABLE.has(tokens[i - 1]?.key ?? '') && others.has(unquote(token)),
      );
      return namesOther || OUTSIDE.test(shapeOf(tokens));
    };
  },
};
