import { codeOf, MilepostError, messageOf } from '../../../errors.js';
import { postgres } from '../../../sql/dialects/postgres.js';
import { type SqlText, shapeOf, tokensOf, unquote } from '../../../sql/tokens.js';
import type { ScratchMaker } from '../../schema/catalogue.js';
import { scratchName } from '../../schema/scratch-name.js';

// What all databases of a server share, and the ways from one database to another or to the server's files.
const OUTSIDE = new RegExp(
  [
    '(CREATE|ALTER|DROP) (ROLE|USER|GROUP|DATABASE|TABLESPACE|SUBSCRIPTION|SERVER|SYSTEM)',
    '(DROP|REASSIGN) OWNED',
    '(COMMENT|LABEL( FOR \\S+)?) ON (DATABASE|ROLE|TABLESPACE)',
    '(GRANT|REVOKE) [^;]*\\bON (DATABASE|TABLESPACE|PARAMETER)',
    '(GRANT|REVOKE) (ADMIN OPTION FOR )?\\S+( , \\S+)* (TO|FROM)',
    'COPY [^;]*\\b(TO (\\?|PROGRAM)|FROM PROGRAM)',
    '(DBLINK\\w*|PG_TERMINATE_BACKEND|PG_CANCEL_BACKEND|LO_EXPORT) \\(',
  ]
    .map((pattern) => `(^| )${pattern}( |$)`)
    .join('|'),
);

function reachesOutside(sql: SqlText, looksInside: boolean): boolean {
  const tokens = tokensOf(sql);
  // ALTER TABLE is left out, because `ALTER TABLE t DROP role` drops a column and not a role.
  const shape = shapeOf(tokens).replace(/\bALTER TABLE [^;]*/g, '');
  if (OUTSIDE.test(shape)) return true;
  return (
    looksInside &&
    tokens.some((token) => token.kind === 'string' && reachesOutside({ text: unquote(token), rules: sql.rules }, true))
  );
}

export const scratch: ScratchMaker = {
  async describeServer(connection) {
    const { rows } = await connection.select(`
      SELECT extract(epoch FROM pg_postmaster_start_time())::text AS started, pg_is_in_recovery() AS replica, pg_encoding_to_char(encoding) AS encoding, to_jsonb(d) AS facts
      FROM pg_database d WHERE datname = current_database()`);
    const { started, replica, encoding, facts } = rows[0] as {
      started: string;
      replica: boolean;
      encoding: string;
      facts: Record<string, string>;
    };
    const text = (value = ''): string => postgres.quoteText(value);
    const icu =
      facts.datlocprovider === 'i'
        ? ` LOCALE_PROVIDER icu ICU_LOCALE ${text(facts.daticulocale ?? facts.datlocale)}`
        : '';
    // A replica cannot say which server it follows.
    return {
      identity: replica ? '' : started,
      like: `ENCODING ${text(encoding)} LC_COLLATE ${text(facts.datcollate)} LC_CTYPE ${text(facts.datctype)}${icu}`,
    };
  },

  async create({ admin, server, like = '' }) {
    const name = scratchName();
    try {
      await admin?.administer(`CREATE DATABASE ${name} TEMPLATE template0 ${like}`);
    } catch (cause) {
      const grant =
        codeOf(cause) === '42501'
          ? `Run \`ALTER ROLE ${postgres.quoteName(server.user ?? '')} CREATEDB\`, or set`
          : 'Set';
      throw new MilepostError('SETTINGS', `A scratch database cannot be created: ${messageOf(cause)}`, {
        hint: `${grant} \`scratch\` (or --scratch) to a server where one can be.`,
        cause,
      });
    }
    return {
      // Nothing here has to survive a crash.
      address: { ...server, database: name, initSql: `SET synchronous_commit = off;\n${server.initSql ?? ''}` },
      drop: async () => admin?.administer(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`),
    };
  },

  outsideTest: async () => (statement) =>
    !(statement.verb === 'INSERT' && !/dblink/i.test(statement.text)) &&
    reachesOutside(statement, statement.verb === 'DO'),
};
