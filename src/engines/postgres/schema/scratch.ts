import { codeOf, MilepostError, messageOf } from '../../../errors.js';
import { postgres } from '../../../sql/dialects/postgres.js';
import { type SqlText, shapeOf, tokensOf, unquote } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { DatabaseOptions, ScratchMaker } from '../../schema/catalogue.js';
import { scratchName } from '../../schema/scratch-name.js';
import { REACHES_OUTSIDE, ServerGuard } from '../server-guard.js';

const { quoteName, quoteText } = postgres;

function anyOf(patterns: readonly string[]): RegExp {
  return new RegExp(patterns.map((pattern) => `(^| )${pattern}( |$)`).join('|'));
}

/** Plain changes to what all databases of a server share. Inside a block, the guard finds them by their effect. */
const CHANGES_SHARED = anyOf([
  '(CREATE|ALTER|DROP) (ROLE|USER|GROUP|DATABASE|TABLESPACE|SUBSCRIPTION|SERVER|SYSTEM)',
  '(DROP|REASSIGN) OWNED',
  '(COMMENT|LABEL( FOR \\S+)?) ON (DATABASE|ROLE|TABLESPACE)',
  '(GRANT|REVOKE) [^;]*\\bON (DATABASE|TABLESPACE|PARAMETER)',
  '(GRANT|REVOKE) (ADMIN OPTION FOR )?\\S+( , \\S+)* (TO|FROM)',
]);
/** The plain ways to files, slots and other connections, which no rollback takes back. */
const CANNOT_BE_UNDONE = anyOf([
  'COPY [^;]*\\b(TO (\\?|%|PROGRAM)|FROM PROGRAM)',
  '(DBLINK\\w*|PG_TERMINATE_BACKEND|PG_CANCEL_BACKEND|LO_EXPORT|PG_\\w+_REPLICATION_SLOT|PG_REPLICATION_SLOT_ADVANCE|PG_LOGICAL_SLOT_GET\\w+) \\(',
]);
/** What leads from a server to the machine or the network, besides the above. */
const LEAVES_SERVER = anyOf([
  '(CREATE|ALTER) (TABLESPACE|SUBSCRIPTION|SERVER|SYSTEM)',
  'COPY [^;]*\\bFROM (\\?|%)',
  'LANGUAGE (PLPYTHON3?U|PLPERLU|PLTCLU|PLSH)',
]);
/** These would stop the replay, or change who runs it. */
const NOT_COPIED = /^(default_transaction_read_only|role|session_authorization|\w+_preload_libraries)$/;

const DATABASE = `SELECT pg_encoding_to_char(encoding) AS encoding, to_jsonb(d) AS facts FROM pg_database d WHERE datname = current_database()`;
/** The later of two rows wins, as it does when a connection starts. */
const SETTINGS = `SELECT unnest(setconfig) AS setting FROM (
    SELECT setconfig FROM pg_db_role_setting
    WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
    ORDER BY setrole <> 0, setdatabase <> 0) s`;
const SERVER_OBJECTS = `SELECT 'ROLE' AS kind, rolname AS name FROM pg_roles UNION ALL SELECT 'DATABASE', datname FROM pg_database
  UNION ALL SELECT 'TABLESPACE', spcname FROM pg_tablespace ORDER BY 1`;

function matches(sql: SqlText, patterns: readonly RegExp[], inStrings: readonly RegExp[]): boolean {
  const tokens = tokensOf(sql);
  // ALTER TABLE is left out, because `ALTER TABLE t DROP role` drops a column and not a role.
  const shape = shapeOf(tokens).replace(/\bALTER TABLE [^;]*/g, '');
  if (patterns.some((pattern) => pattern.test(shape))) return true;
  return (
    inStrings.length > 0 &&
    tokens.some(
      (token) => token.kind === 'string' && matches({ text: unquote(token), rules: sql.rules }, inStrings, inStrings),
    )
  );
}

function localeClause(facts: Record<string, string | undefined>): string {
  const locale = quoteText(facts.daticulocale ?? facts.datlocale ?? '');
  if (facts.datlocprovider === 'b') return ` LOCALE_PROVIDER builtin BUILTIN_LOCALE ${locale}`;
  if (facts.datlocprovider !== 'i') return '';
  return ` LOCALE_PROVIDER icu ICU_LOCALE ${locale}${facts.daticurules ? ` ICU_RULES ${quoteText(facts.daticurules)}` : ''}`;
}

/**
 * FROM CURRENT stores a list, such as a search path, as it is. A setting that this server or user lacks is left out.
 */
async function copySettings(admin: Connection, name: string, { settings }: DatabaseOptions): Promise<void> {
  for (const [setting, value] of Object.entries(settings)) {
    await admin
      .administer(`SELECT pg_catalog.set_config(${quoteText(setting)}, ${quoteText(value)}, true);
        ALTER ROLE SESSION_USER IN DATABASE ${name} SET ${setting.split('.').map(quoteName).join('.')} FROM CURRENT`)
      .catch((error) => (error.kind === 'other' ? undefined : Promise.reject(error)));
  }
}

export const scratch: ScratchMaker = {
  async identify(connection) {
    const { rows } = await connection.select(
      "SELECT CASE WHEN pg_is_in_recovery() THEN '' ELSE extract(epoch FROM pg_postmaster_start_time())::text END AS started",
    );
    return String(rows[0]?.started);
  },

  async optionsOf(target, declarations) {
    const { encoding, facts } = (await target.select(DATABASE)).rows[0] as {
      encoding: string;
      facts: Record<string, string>;
    };
    const stored = target.product === 'PostgreSQL' ? (await target.select(SETTINGS)).rows : [];
    const alterations = stored.length > 0 ? declarations().filter((text) => /^ALTER\s+DATABASE/i.test(text)) : [];
    // A setting that a migration makes must not be there before that migration.
    const isCopied = (name: string): boolean =>
      !NOT_COPIED.test(name) &&
      !alterations.some((text) =>
        text
          .toLowerCase()
          .replace(/time\s+zone/, 'timezone')
          .includes(name.toLowerCase()),
      );
    const settings = stored
      .map(({ setting }) => String(setting).split(/=(.*)/s))
      .filter(([name = '']) => isCopied(name));
    return {
      clause: `ENCODING ${quoteText(encoding)} LC_COLLATE ${quoteText(facts.datcollate ?? '')} LC_CTYPE ${quoteText(facts.datctype ?? '')}${localeClause(facts)}`,
      settings: Object.fromEntries(settings),
    };
  },

  async create({ admin: given, server, like, shared, isThrowaway, name = scratchName() }) {
    const admin = given as Connection;
    try {
      await admin.administer(`CREATE DATABASE ${name} TEMPLATE template0 ${like?.clause ?? ''}`);
    } catch (cause) {
      const grant =
        codeOf(cause) === '42501' ? `Run \`ALTER ROLE ${quoteName(server.user ?? '')} CREATEDB\`, or set` : 'Set';
      throw new MilepostError('SETTINGS', `A scratch database cannot be created: ${messageOf(cause)}`, {
        hint: `${grant} \`scratch\` (or --scratch) to a server where one can be.`,
        cause,
      });
    }
    if (like) await copySettings(admin, name, like);
    const guard =
      (shared || isThrowaway) && admin.product === 'PostgreSQL'
        ? new ServerGuard(admin, name, shared ? 'database' : 'server')
        : undefined;
    return {
      // Nothing here has to survive a crash.
      address: {
        ...server,
        database: name,
        initSql: `SET synchronous_commit = off;\n${server.initSql ?? ''}`,
        scratch: { guard },
      },
      async drop() {
        await admin.administer(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
        await guard?.end();
      },
    };
  },

  async serverObjects(admin) {
    return (await admin.select(SERVER_OBJECTS)).rows.map(({ kind, name }) => {
      const quoted = quoteName(String(name));
      return {
        name: String(name),
        madeBy: new RegExp(`CREATE\\s+(${kind === 'ROLE' ? 'ROLE|USER|GROUP' : kind})\\b`, 'i'),
        drop: [...(kind === 'ROLE' ? [`DROP OWNED BY ${quoted}`] : []), `DROP ${kind} ${quoted}`],
      };
    });
  },

  obstacleIn: (cause) =>
    codeOf(cause) === REACHES_OUTSIDE
      ? {
          code: 'UNSAFE_MIGRATION',
          reason: `reaches outside the scratch database: ${messageOf(cause)}`,
          hint: 'That was stopped. To replay it, set `scratch` (or --scratch) to a server that holds no real data.',
        }
      : undefined,

  async outsideTest(admin, limit) {
    const counts =
      admin?.product === 'PostgreSQL' && (await admin.select('SHOW track_counts')).rows[0]?.track_counts === 'on';
    const all = [limit === 'database' ? CHANGES_SHARED : LEAVES_SERVER, CANNOT_BE_UNDONE];
    // The guard needs the server's counts of changed rows.
    const inBlocks = counts && limit === 'database' ? [CANNOT_BE_UNDONE] : all;
    return (statement) =>
      !(statement.verb === 'INSERT' && !/dblink|_slot/i.test(statement.text)) &&
      matches(statement, all, statement.verb === 'DO' ? inBlocks : []);
  },
};
