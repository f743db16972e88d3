import { randomBytes } from 'node:crypto';
import { MilepostError, messageOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { shapeOf, tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { ScratchMaker } from '../../schema/catalogue.js';
import { scratchName } from '../../schema/scratch-name.js';

const OUTSIDE = new RegExp(
  [
    '^(USE|GRANT|REVOKE|KILL|SHUTDOWN|INSTALL|UNINSTALL|CHANGE|PURGE|RESET)\\b',
    '^(CREATE( OR REPLACE)?|DROP|RENAME) (DATABASE|SCHEMA|USER|ROLE|SERVER|TABLESPACE)\\b',
    '^ALTER (USER|SERVER|(DATABASE|SCHEMA) (?!DEFAULT|CHARACTER|CHARSET|COLLATE))',
    '^SET (GLOBAL|PERSIST|PASSWORD|ROLE|DEFAULT ROLE)\\b',
    ' INTO (OUTFILE|DUMPFILE) ',
  ].join('|'),
);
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
async function createUser(admin: Connection, name: string, password: string, undo: string[]): Promise<void> {
  // The account is made for our own host, since an anonymous account for that host would win over one for any host.
  const { rows } = await admin.select("SELECT SUBSTRING_INDEX(USER(), '@', -1) AS host");
  const account = `'${name}'@${mysql.quoteText(String(rows[0]?.host))}`;
  await admin.administer(`CREATE USER ${account} IDENTIFIED BY '${password}'`);
  undo.push(`DROP USER ${account}`);
  // With partial_revokes, the name in a grant is no pattern, and a backslash would be part of it.
  const isLiteral = (await admin.select("SHOW VARIABLES LIKE 'partial_revokes'")).rows[0]?.Value === 'ON';
  await admin.administer(`GRANT ALL ON \`${isLiteral ? name : name.replaceAll('_', '\\_')}\`.* TO ${account}`);
}

export const scratch: ScratchMaker = {
  async describeServer(connection) {
    const { rows } = await connection.select(
      "SELECT CONCAT_WS(' ', @@hostname, @@port, @@datadir) AS server, @@collation_database AS collation, @@read_only AS replica",
    );
    const cluster = (await connection.select("SHOW STATUS LIKE 'wsrep_cluster_state_uuid'")).rows[0]?.Value;
    const { server, collation, replica } = rows[0] ?? {};
    return { identity: Number(replica) === 1 ? '' : String(cluster || server), like: `COLLATE ${collation}` };
  },

  async create({ admin, server, like = '', shared }) {
    const connection = admin as Connection;
    const name = scratchName();
    const rights = 'ALL ON `milepost\\_scratch\\_%`.*';
    const undo = [`DROP DATABASE IF EXISTS ${name}`];
    const drop = async (): Promise<void> => {
      for (const statement of undo) await connection.administer(statement);
    };
    await connection.administer(`CREATE DATABASE ${name} ${like}`).catch((cause) => {
      throw refused('A scratch database cannot be created', rights, cause);
    });
    if (!shared) return { address: { ...server, database: name }, drop };
    // The password has a character of each class, because the server may have a policy that asks for that.
    const password = `aA1-${randomBytes(18).toString('base64url')}`;
    await createUser(connection, name, password, undo).catch(async (cause) => {
      await drop();
      throw refused(
        'This server also holds real data, and a temporary user for the replay cannot be created',
        `CREATE USER, and ${rights} WITH GRANT OPTION`,
        cause,
      );
    });
    return { address: { ...server, database: name, user: name, password, confined: true }, drop };
  },

  async outsideTest(admin) {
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
