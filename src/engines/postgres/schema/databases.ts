import { codeOf } from '../../../errors.js';
import { postgres } from '../../../sql/dialects/postgres.js';
import { type Connection, tableRef } from '../../connection.js';
import type { Databases } from '../../schema/databases.js';
import { REARM_FUNCTIONS } from '../guard-queries.js';

const { quoteName, quoteText } = postgres;

/**
 * Whatever lives in a schema depends on it. What belongs to an extension or another object goes with that, as does a
 * column's own sequence. An extension that another role has installed cannot be dropped, and is left out.
 */
const CONTENTS = `WITH spaces AS (SELECT oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'),
  found AS (
    SELECT d.classid AS class, d.objid AS oid, n.nspname AS home, 2 AS rank FROM pg_depend d JOIN spaces n ON n.oid = d.refobjid
      WHERE d.refclassid = 'pg_namespace'::regclass AND d.deptype = 'n' AND d.classid <> 'pg_extension'::regclass
    UNION ALL SELECT e.tableoid, e.oid, n.nspname, 3 FROM pg_extension e JOIN pg_namespace n ON n.oid = extnamespace
      WHERE extname <> 'plpgsql' AND pg_has_role(extowner, 'USAGE')
    UNION ALL SELECT tableoid, oid, NULL, 0 FROM pg_event_trigger
    UNION ALL SELECT tableoid, oid, NULL, 1 FROM pg_publication
    UNION ALL SELECT tableoid, oid, NULL, 1 FROM pg_cast WHERE oid >= 16384
    UNION ALL SELECT tableoid, oid, NULL, 1 FROM pg_foreign_server
    UNION ALL SELECT tableoid, oid, NULL, 1 FROM pg_foreign_data_wrapper
    UNION ALL SELECT 'pg_namespace'::regclass, oid, NULL, 4 FROM spaces WHERE nspname NOT IN ('public', current_schema()))
  SELECT i.type AS kind, i.identity, nullif(f.home, current_schema()) AS schema, f.home IS NULL AND f.rank < 4 AS global,
    to_json((pg_identify_object_as_address(f.class, f.oid, 0)).object_names) AS names, i.name
  FROM found f, pg_identify_object(f.class, f.oid, 0) i
  WHERE NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = f.class AND d.objid = f.oid AND d.objsubid = 0
    AND (d.deptype IN ('e', 'i') AND d.refobjid <> f.oid OR d.deptype = 'a' AND i.type = 'sequence'))
  ORDER BY f.rank, f.oid DESC`;

const DROP_WORDS: Record<string, string> = {
  'statistics object': 'STATISTICS',
  'foreign-data wrapper': 'FOREIGN DATA WRAPPER',
  'composite type': 'TYPE',
};
const NO_SUCH_DATABASE = '3D000';
const ALREADY_EXISTS = ['42P04', '23505'];
const IN_USE = '55006';

/** A copy does not get its template's own settings. FROM CURRENT stores a list, such as a search path, as it is. */
async function copyWithSettings(admin: Connection, from: string, to: string): Promise<void> {
  const { rows } =
    await admin.select(`SELECT r.rolname AS role, unnest(s.setconfig) AS setting FROM pg_db_role_setting s
    JOIN pg_database d ON d.oid = s.setdatabase LEFT JOIN pg_roles r ON r.oid = s.setrole WHERE d.datname = ${quoteText(from)}`);
  await admin.administer(`CREATE DATABASE ${to} TEMPLATE ${from}`);
  for (const { role, setting } of rows) {
    const [name = '', value = ''] = String(setting).split(/=(.*)/s);
    await admin.administer(`SELECT pg_catalog.set_config(${quoteText(name)}, ${quoteText(value)}, true);
      ALTER ${role === null ? '' : `ROLE ${quoteName(String(role))} IN`} DATABASE ${to} SET ${name.split('.').map(quoteName).join('.')} FROM CURRENT`);
  }
}

export const databases: Databases = {
  hasSchemas: true,

  roles: {
    async list(connection) {
      const { rows } = await connection.select('SELECT oid, rolname FROM pg_catalog.pg_roles');
      return new Map(rows.map(({ oid, rolname }) => [String(oid), String(rolname)]));
    },
    mayExist: async (connection, { name }) =>
      (await connection.select(`SELECT 1 FROM pg_catalog.pg_roles WHERE rolname = ${quoteText(name)}`)).rows.length > 0,
  },

  async contents(connection) {
    return (await connection.select(CONTENTS)).rows.map(({ kind, identity, schema, global, names, name }) => ({
      kind: String(kind),
      schema: (schema as string | null) ?? undefined,
      // A type's address is one text, with its schema.
      name: /^(type|domain)$/.test(String(kind))
        ? String(name)
            .replace(/^"(.*)"$/s, '$1')
            .replaceAll('""', '"')
        : String((names as string[]).at(-1)),
      isGlobal: global === true,
      drop: `DROP ${DROP_WORDS[String(kind)] ?? String(kind).toUpperCase()} IF EXISTS ${identity} CASCADE`,
    }));
  },

  list: async ({ admin }) =>
    (await (admin as Connection).select('SELECT datname FROM pg_database')).rows.map(({ datname }) => String(datname)),

  lock: ({ admin }, name) => (admin as Connection).sessionLock(tableRef(postgres, name, name)),

  async prepareTemplate({ admin: given }, built, name) {
    const admin = given as Connection;
    if (built.address.scratch?.guard) await built.administer(REARM_FUNCTIONS);
    return async () => {
      // A copy cannot be made while anyone is connected to the template. The rename makes it appear at once.
      await admin.administer(`ALTER DATABASE ${built.address.database} ALLOW_CONNECTIONS false`);
      await admin.administer(`ALTER DATABASE ${built.address.database} RENAME TO ${name}`).catch((error) => {
        if (!ALREADY_EXISTS.includes(codeOf(error))) throw error;
      });
    };
  },

  copy: ({ admin, server }, template, name) =>
    copyWithSettings(admin as Connection, template, name).then(
      () => ({ ...server, database: name }),
      (error) => (codeOf(error) === NO_SUCH_DATABASE ? undefined : Promise.reject(error)),
    ),

  async drop({ admin }, name, when) {
    const connection = admin as Connection;
    const isUsed = async (): Promise<boolean> =>
      (await connection.select(`SELECT 1 FROM pg_stat_activity WHERE datname = ${quoteText(name)}`)).rows.length > 0;
    if (when === 'if-idle' && (await isUsed())) return;
    await connection
      .administer(`DROP DATABASE IF EXISTS ${name}${when === 'now' ? ' WITH (FORCE)' : ''}`)
      .catch((error) => {
        if (when === 'now' || codeOf(error) !== IN_USE) throw error;
      });
  },
};
