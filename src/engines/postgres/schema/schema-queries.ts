// Each query gives `ns` as NULL for the connection's own schema, and `id` as "<catalogue>:<oid>", which DEPENDENCIES
// also uses.

import { IS_PLAIN_AGGREGATE } from './fingerprint-queries.js';

/**
 * The server prints names and constants by the connection's settings. Under these, the text means the same anywhere.
 */
export const PRINT_SETTINGS = `SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL TimeZone = 'UTC';
  SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex; SET LOCAL standard_conforming_strings = on;
  SET LOCAL quote_all_identifiers = off; SET LOCAL jit = off;`;

const NS = 'nullif(n.nspname, current_schema()) AS ns';
const USER_SCHEMA = "n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'";

function own(catalogue: string, oid: string): string {
  return `${USER_SCHEMA} AND ${oid} NOT IN (SELECT objid FROM pg_depend WHERE classid = '${catalogue}'::regclass AND deptype = 'e')`;
}

function columnNames(relation: string, numbers: string): string {
  return `(SELECT json_agg(a.attname ORDER BY u.i) FROM unnest(${numbers}) WITH ORDINALITY u(n, i)
    JOIN pg_attribute a ON a.attrelid = ${relation} AND a.attnum = u.n)`;
}

const RELATION = 'pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace';
const OWN_RELATION = own('pg_class', 'c.oid');

export const RELATIONS = `
  SELECT 'pg_class:' || c.oid AS id, ${NS}, c.relname AS name, c.relkind AS kind, c.relpersistence = 'u' AS unlogged, d.description AS comment,
    to_json(c.reloptions || (SELECT array_agg('toast.' || o) FROM pg_class t, unnest(t.reloptions) o WHERE t.oid = c.reltoastrelid)) AS parameters,
    c.relrowsecurity AS secured, c.relforcerowsecurity AS forced, c.relreplident AS identity,
    CASE WHEN c.relkind = 'p' THEN pg_get_partkeydef(c.oid) END AS partition_by, pg_get_expr(c.relpartbound, c.oid, true) AS bound,
    (SELECT string_agg(inhparent::regclass::text, ', ' ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = c.oid) AS parents,
    CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid, true) END AS query
  FROM ${RELATION} LEFT JOIN pg_description d ON d.objoid = c.oid AND d.classoid = 'pg_class'::regclass AND d.objsubid = 0
  WHERE c.relkind IN ('r', 'p', 'v', 'm') AND ${OWN_RELATION}`;

export const COLUMNS = `
  SELECT 'pg_class:' || c.oid AS id, a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type, t.typtype = 'e' AS is_enum,
    CASE WHEN t.typtype = 'd' THEN format_type(t.typbasetype, NULL) END AS base, a.attnotnull AND NOT EXISTS (
      SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.contype = 'n' AND NOT k.convalidated AND k.conkey[1] = a.attnum) AS required, NOT a.attislocal AS inherited,
    pg_get_expr(v.adbin, v.adrelid, true) AS value, a.attidentity AS identity, a.attgenerated AS generated, d.description AS comment,
    CASE WHEN a.attcollation <> t.typcollation THEN a.attcollation::regcollation::text END AS collation
  FROM ${RELATION} JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef v ON v.adrelid = c.oid AND v.adnum = a.attnum
    LEFT JOIN pg_description d ON d.objoid = c.oid AND d.classoid = 'pg_class'::regclass AND d.objsubid = a.attnum
  WHERE c.relkind IN ('r', 'p') AND a.attnum > 0 AND NOT a.attisdropped AND ${OWN_RELATION} ORDER BY a.attnum`;

export const CONSTRAINTS = `
  SELECT 'pg_class:' || c.oid AS id, k.conname AS name, k.contype AS kind, pg_get_constraintdef(k.oid, true) AS definition,
    ${columnNames('k.conrelid', 'k.conkey')} AS columns, ${columnNames('k.confrelid', 'k.confkey')} AS targets,
    p.relname AS parent, nullif(pn.nspname, current_schema()) AS parent_ns
  FROM ${RELATION} JOIN pg_constraint k ON k.conrelid = c.oid
    LEFT JOIN pg_class p ON p.oid = k.confrelid LEFT JOIN pg_namespace pn ON pn.oid = p.relnamespace
  WHERE (k.contype IN ('p', 'u', 'x', 'f', 'c') OR k.contype = 'n' AND NOT k.convalidated) AND k.conislocal AND k.conparentid = 0 AND ${OWN_RELATION}`;

export const INDEXES = `
  SELECT 'pg_class:' || c.oid AS id, x.relname AS name, i.indisunique AS is_unique, i.indisvalid AS valid, pg_get_indexdef(i.indexrelid, 0, true) AS definition
  FROM ${RELATION} JOIN pg_index i ON i.indrelid = c.oid JOIN pg_class x ON x.oid = i.indexrelid
  WHERE NOT x.relispartition AND i.indexrelid NOT IN (SELECT conindid FROM pg_constraint WHERE contype IN ('p', 'u', 'x')) AND ${OWN_RELATION}`;

export const SEQUENCES = `
  SELECT 'pg_class:' || c.oid AS id, ${NS}, c.relname AS name, c.oid::regclass::text AS printed, format_type(s.seqtypid, NULL) AS type,
    s.seqstart::text AS start, s.seqincrement::text AS increment, s.seqmin::text AS min, s.seqmax::text AS max, s.seqcache::text AS cache, s.seqcycle AS cycle,
    'pg_class:' || d.refobjid AS owner, a.attname AS owner_column, obj_description(c.oid, 'pg_class') AS comment
  FROM ${RELATION} JOIN pg_sequence s ON s.seqrelid = c.oid
    LEFT JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.refclassid = 'pg_class'::regclass AND d.deptype IN ('a', 'i')
    LEFT JOIN pg_attribute a ON a.attrelid = d.refobjid AND a.attnum = d.refobjsubid
  WHERE ${OWN_RELATION}`;

export const TYPES = `
  SELECT 'pg_type:' || t.oid AS id, ${NS}, t.typname AS name, t.typtype AS kind, obj_description(t.oid, 'pg_type') AS comment,
    (SELECT coalesce(json_agg(enumlabel ORDER BY enumsortorder), '[]') FROM pg_enum WHERE enumtypid = t.oid) AS labels,
    CASE WHEN t.typtype = 'd' THEN concat_ws(' ', format_type(t.typbasetype, t.typtypmod),
      (SELECT 'COLLATE ' || t.typcollation::regcollation FROM pg_type b WHERE b.oid = t.typbasetype AND b.typcollation <> t.typcollation))
    ELSE (SELECT string_agg(concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod), 'COLLATE ' || nullif(attcollation, b.typcollation)::regcollation), ', ' ORDER BY attnum)
      FROM pg_attribute JOIN pg_type b ON b.oid = atttypid WHERE attrelid = t.typrelid AND NOT attisdropped)
    END AS definition, t.typnotnull AS required, pg_get_expr(t.typdefaultbin, 0, true) AS value,
    (SELECT json_agg(json_build_array(conname, pg_get_constraintdef(oid, true)) ORDER BY conname) FROM pg_constraint WHERE contypid = t.oid AND contype = 'c') AS checks
  FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace LEFT JOIN pg_class c ON c.oid = t.typrelid
  WHERE (t.typtype IN ('e', 'd') OR c.relkind = 'c') AND ${own('pg_type', 't.oid')}`;

export const ROUTINES = `
  SELECT 'pg_proc:' || p.oid AS id, ${NS}, p.proname AS name, p.prokind AS kind, format('%I.%I', n.nspname, p.proname) AS full_name,
    oidvectortypes(p.proargtypes) AS types, obj_description(p.oid, 'pg_proc') AS comment, ${IS_PLAIN_AGGREGATE} AS is_plain,
    CASE WHEN p.prokind <> 'a' THEN pg_get_functiondef(p.oid) ELSE concat_ws(', ', 'SFUNC = ' || a.aggtransfn, 'STYPE = ' || format_type(a.aggtranstype, NULL),
      'FINALFUNC = ' || nullif(a.aggfinalfn::text, '-'), 'COMBINEFUNC = ' || nullif(a.aggcombinefn::text, '-'), 'INITCOND = ' || quote_literal(a.agginitval),
      CASE p.proparallel WHEN 's' THEN 'PARALLEL = SAFE' WHEN 'r' THEN 'PARALLEL = RESTRICTED' END) END AS definition
  FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace LEFT JOIN pg_aggregate a ON a.aggfnoid = p.oid
  WHERE ${own('pg_proc', 'p.oid')} AND p.oid NOT IN (SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'i')`;

/** Triggers, policies and rules: what belongs to a table, but is created by itself. */
export const ATTACHMENTS = `
  SELECT x.*, ${NS}, c.relname AS owner, format('%I.%I', n.nspname, c.relname) AS full_owner FROM ${RELATION} JOIN (
    SELECT 'pg_trigger:' || oid AS id, 'TRIGGER' AS kind, tgrelid AS relation, tgname AS name, pg_get_triggerdef(oid, true) AS definition,
      tgenabled::text AS enabled, obj_description(oid, 'pg_trigger') AS comment
    FROM pg_trigger WHERE NOT tgisinternal AND tgparentid = 0
    UNION ALL
    SELECT 'pg_rewrite:' || oid, 'RULE', ev_class, rulename, CASE WHEN oid >= 16384 THEN pg_get_ruledef(oid, true) END, ev_enabled::text, obj_description(oid, 'pg_rewrite')
    FROM pg_rewrite WHERE rulename <> '_RETURN'
    UNION ALL
    SELECT 'pg_policy:' || oid, 'POLICY', polrelid, polname, concat_ws(' ', format('CREATE POLICY %I ON %s', polname, polrelid::regclass),
      CASE WHEN NOT polpermissive THEN 'AS RESTRICTIVE' END,
      'FOR ' || CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' END,
      'TO ' || (SELECT string_agg(quote_ident(rolname), ', ' ORDER BY rolname) FROM pg_roles WHERE oid = ANY (polroles)),
      'USING (' || pg_get_expr(polqual, polrelid, true) || ')', 'WITH CHECK (' || pg_get_expr(polwithcheck, polrelid, true) || ')'), 'O', obj_description(oid, 'pg_policy')
    FROM pg_policy
  ) x ON x.relation = c.oid WHERE ${OWN_RELATION}`;

export const CONTAINERS = `
  SELECT 'pg_namespace:' || n.oid AS id, 'schema' AS kind, n.nspname AS name, NULL AS ns, obj_description(n.oid, 'pg_namespace') AS comment FROM pg_namespace n
  WHERE n.nspname NOT IN ('public', coalesce(current_schema(), '')) AND ${own('pg_namespace', 'n.oid')}
  UNION ALL
  SELECT 'pg_extension:' || e.oid, 'extension', e.extname, nullif(n.nspname, current_schema()), NULL FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace WHERE e.extname <> 'plpgsql'`;

/**
 * Which object depends on which. A part, such as a default, an index or a view's rule, counts as the object that it
 * belongs to.
 */
export const DEPENDENCIES = `
  WITH owners AS (
    SELECT tableoid AS class, oid, 'pg_class:' || adrelid AS id FROM pg_attrdef
    UNION ALL SELECT tableoid, oid, CASE WHEN contypid <> 0 THEN 'pg_type:' || contypid WHEN contype <> 'f' THEN 'pg_class:' || conrelid ELSE '' END FROM pg_constraint
    UNION ALL SELECT tableoid, oid, 'pg_class:' || ev_class FROM pg_rewrite WHERE rulename = '_RETURN'
    UNION ALL SELECT 'pg_class'::regclass, indexrelid, 'pg_class:' || indrelid FROM pg_index
    UNION ALL SELECT 'pg_class'::regclass, oid, 'pg_type:' || reltype FROM pg_class WHERE relkind = 'c'
    UNION ALL SELECT t.tableoid, t.oid, CASE WHEN c.relkind <> 'c' THEN 'pg_class:' || c.oid ELSE 'pg_type:' || e.oid END
      FROM pg_type t JOIN pg_type e ON e.oid = CASE WHEN t.typcategory = 'A' AND t.typelem <> 0 THEN t.typelem ELSE t.oid END LEFT JOIN pg_class c ON c.oid = e.typrelid
  )
  SELECT DISTINCT coalesce(a.id, d.classid::regclass || ':' || d.objid) AS id, coalesce(b.id, d.refclassid::regclass || ':' || d.refobjid) AS needs
  FROM pg_depend d LEFT JOIN owners a ON a.class = d.classid AND a.oid = d.objid LEFT JOIN owners b ON b.class = d.refclassid AND b.oid = d.refobjid
  WHERE d.deptype IN ('n', 'a') AND d.objid >= 16384 AND d.refobjid >= 16384 AND d.refclassid IN ('pg_class'::regclass, 'pg_type'::regclass, 'pg_proc'::regclass)`;
