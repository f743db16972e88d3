// The SQL with which a replay is kept from what its server shares with real databases.

/** The error code of whatever the guard stops. */
export const REACHES_OUTSIDE = 'MP001';

/** The rows of these catalogues belong to one database each, so the scratch database may change its own. */
export const BY_DATABASE = ['pg_database', 'pg_db_role_setting', 'pg_shdescription', 'pg_shseclabel'];

/** The catalogues whose rows lead to other servers or to the machine's folders. */
export const LEAD_OUTSIDE = ['pg_foreign_server', 'pg_subscription', 'pg_tablespace'];

export const FILE_READERS = ['pg_read_file', 'pg_read_binary_file', 'pg_ls_dir', 'pg_stat_file', 'lo_import'];

/**
 * Every new object adds to pg_shdepend, so that one is left out. A foreign server belongs to its database, but leads to
 * others.
 */
export const WATCHED_CATALOGUES = `SELECT oid, relname AS name FROM pg_catalog.pg_class
  WHERE relkind = 'r' AND (relisshared AND relname <> 'pg_shdepend' OR oid = 'pg_catalog.pg_foreign_server'::regclass)`;

/** Lists those of the catalogues in which this connection has changed rows, whatever the statement looked like. */
export function changedCatalogues(oids: readonly unknown[]): string {
  const changes = ['inserted', 'updated', 'deleted'].map((what) => `pg_catalog.pg_stat_get_xact_tuples_${what}(oid)`);
  return `SELECT oid FROM pg_catalog.unnest('{${oids}}'::oid[]) AS oid WHERE ${changes.join(' + ')} > 0`;
}

/** All that BY_DATABASE holds about anything other than scratch databases. */
export const OF_REAL_DATABASES = `
  WITH scratch AS (SELECT oid FROM pg_catalog.pg_database WHERE pg_catalog.starts_with(datname, 'milepost_scratch_'))
  SELECT pg_catalog.string_agg(fact, ';' ORDER BY fact COLLATE "C") AS facts FROM (
    SELECT ROW(oid, datname::text, datdba, datistemplate, datallowconn, datconnlimit, pg_catalog.hashtext(datacl::text))::text AS fact
    FROM pg_catalog.pg_database WHERE oid NOT IN (TABLE scratch)
    UNION ALL SELECT s::text FROM pg_catalog.pg_db_role_setting s WHERE setdatabase NOT IN (TABLE scratch)
    UNION ALL SELECT d::text FROM pg_catalog.pg_shdescription d WHERE objoid NOT IN (TABLE scratch)
    UNION ALL SELECT l::text FROM pg_catalog.pg_shseclabel l WHERE objoid NOT IN (TABLE scratch)) facts`;

/**
 * Functions are looked up in each database's own catalogue, so the scratch database can do without those that act on
 * the server. They are the ones that the server keeps from ordinary users, other than those that only read, and the
 * ones for slots, signals and links, and `others`. Each gives way to one that fails. A built-in one is run by its oid whatever its
 * body says, so it must be renamed first. PL/pgSQL does not let a parameter have the name of a result.
 */
export const disarmFunctions = (others: readonly string[]): string => `DO $disarm$ DECLARE f record; BEGIN
  FOR f IN
    SELECT p.oid, p.oid::regprocedure AS signature, p.pronamespace::regnamespace AS place, p.proname,
      pg_catalog.regexp_replace(pg_catalog.pg_get_function_arguments(p.oid), '^slot_name ', '') AS arguments, pg_catalog.pg_get_function_result(p.oid) AS result,
      CASE WHEN p.oid >= 16384 THEN pg_catalog.pg_get_functiondef(p.oid) ELSE pg_catalog.format('DROP FUNCTION %1$s.%2$I(%3$s); ALTER FUNCTION %1$s.%4$I(%3$s) RENAME TO %2$I',
        p.pronamespace::regnamespace, p.proname, pg_catalog.oidvectortypes(p.proargtypes), 'disarmed_' || p.oid) END AS undo
    FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = p.prolang
    WHERE l.lanname IN ('internal', 'c') AND p.prokind = 'f' AND p.provolatile = 'v' AND (
      p.proname ~ '^(pg_[a-z_]+_replication_slots?|pg_replication_slot_advance|pg_logical_(slot_get|emit)[a-z_]+|pg_(terminate|cancel)_backend|dblink[a-z_]*)$'
      OR p.proname = ANY ('{${others}}'::name[])
      OR p.proacl IS NOT NULL AND p.proname ~ '^(pg_|lo_export)'
        AND p.proname !~ '^pg_(read|ls|get|show|hba|ident|config|current|stat_(file|get|have|reset$|reset_single|statements$))')
      AND p.proname !~ '^(pg_get_|pg_stat_get_|dblink_(fdw_validator|get_pkey|build))'
  LOOP
    IF f.oid < 16384 THEN EXECUTE pg_catalog.format('ALTER FUNCTION %s RENAME TO %I', f.signature, 'disarmed_' || f.oid); END IF;
    EXECUTE pg_catalog.format('CREATE OR REPLACE FUNCTION %s.%I(%s) RETURNS %s LANGUAGE plpgsql AS %L', f.place, f.proname, f.arguments, f.result,
      pg_catalog.format('BEGIN RAISE %L USING ERRCODE = %L; END -- %s', 'it calls ' || f.proname || '(), which no rollback takes back.', '${REACHES_OUTSIDE}',
        pg_catalog.encode(pg_catalog.convert_to(f.undo, 'UTF8'), 'hex')));
  END LOOP;
END $disarm$`;

/** Each function that fails in place of another ends with the SQL that brings that one back. */
export const REARM_FUNCTIONS = `DO $rearm$ DECLARE undo text; BEGIN
  FOR undo IN SELECT substring(prosrc FROM '-- ([0-9a-f]+)$') FROM pg_catalog.pg_proc WHERE prosrc ~ '^BEGIN RAISE .*${REACHES_OUTSIDE}.; END -- [0-9a-f]+$'
  LOOP EXECUTE pg_catalog.convert_from(pg_catalog.decode(undo, 'hex'), 'UTF8'); END LOOP;
END $rearm$`;

const ENDS_TRANSACTION = String.raw`(commit|rollback)(\s+and\s+(no\s+)?chain)?\s*;`;

export function withoutCommits(block: string): string {
  return block.replace(new RegExp(String.raw`\b${ENDS_TRANSACTION}`, 'gi'), 'NULL;');
}

/** Makes the database's procedures again without their commits, so that they can run inside a transaction. */
export const PROCEDURES_WITHOUT_COMMITS = String.raw`DO $strip$ DECLARE definition text; BEGIN
  FOR definition IN SELECT pg_catalog.pg_get_functiondef(oid) FROM pg_catalog.pg_proc
    WHERE prokind = 'p' AND oid >= 16384 AND pg_catalog.pg_has_role(proowner, 'USAGE')
  LOOP EXECUTE pg_catalog.regexp_replace(definition, $re$\m${ENDS_TRANSACTION}$re$, 'NULL;', 'gi'); END LOOP;
END $strip$`;

/** Gives one query, which gives the statement that sets every sequence back to where it is now. */
export const SEQUENCE_STATES = `SELECT pg_catalog.string_agg(pg_catalog.format(
    'SELECT pg_catalog.format(''SELECT pg_catalog.setval(%s, %%s, %%L)'', last_value, is_called) AS restore FROM %s', oid, oid::regclass), ' UNION ALL ') AS query
  FROM pg_catalog.pg_class WHERE relkind = 'S' AND NOT pg_catalog.pg_is_other_temp_schema(relnamespace) AND pg_catalog.pg_has_role(relowner, 'USAGE')`;
