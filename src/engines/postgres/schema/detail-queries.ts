// The attributes that the model has no field for. They come from a walk through the catalogues and through pg_dump.

/** Each field is an SQL expression. `id` is that of the table or object that the detail belongs to. */
interface Source {
  id: string;
  kind: string;
  object: string;
  value: string;
  usual: string;
  set?: string;
  unset?: string;
  from: string;
}

const OF_RELATION = "'pg_class:' || c.oid";
const COLUMN = 'unusual a JOIN pg_class c ON c.oid = a.attrelid WHERE a.attnum > 0 AND NOT a.attisdropped';
const INDEX =
  'pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_class c ON c.oid = i.indrelid WHERE c.oid >= 16384';
const COLUMN_NAME = "format('%s.%I', c.oid::regclass, a.attname)";

function alterTable(action: string, ...values: string[]): string {
  return `format('ALTER TABLE %s ${action}', ${['c.oid::regclass', ...values].join(', ')})`;
}

function ofColumn(kind: string, value: string, usual: string, where: string, [set, unset]: [string, string]): Source {
  const alter = (action: string): string =>
    `format('ALTER TABLE ONLY %s ALTER COLUMN %I ', c.oid::regclass, a.attname) || ${action}`;
  return {
    id: OF_RELATION,
    kind,
    object: `'of ' || ${COLUMN_NAME}`,
    value,
    usual,
    set: alter(set),
    unset: alter(unset),
    from: `${COLUMN} AND c.relkind IN ('r', 'p', 'm', 'v') AND ${where}`,
  };
}

/** `target` is what follows COMMENT ON. `from` has pg_description as `d`. */
function comment(id: string, target: string, from: string, usual = "'NULL'"): Source {
  const statement = (text: string): string => `'COMMENT ON ' || ${target} || ' IS ' || ${text}`;
  return {
    id,
    kind: 'comment',
    object: `'on ' || ${target}`,
    value: 'to_json(d.description)',
    usual: 'none',
    set: statement('quote_literal(d.description)'),
    unset: statement(usual),
    from,
  };
}

function described(catalogue: string, alias: string): string {
  return `pg_description d JOIN ${catalogue} ${alias} ON ${alias}.oid = d.objoid AND d.classoid = '${catalogue}'::regclass`;
}

function storage(code: string): string {
  return `CASE ${code} WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' ELSE 'EXTENDED' END`;
}

function namesIn(options: string): string {
  return `(SELECT string_agg(split_part(o, '=', 1), ', ') FROM unnest(${options}) o)`;
}

/** A trigger's state, as the words that ALTER TABLE sets it with. */
function firing(code: string): string {
  return `CASE ${code} WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE' END`;
}

/**
 * The triggers behind keys have no lasting names. So all of a table's triggers are switched, and its own switched back.
 */
function switchKeys(word: string, state: string): string {
  return `CASE WHEN k.all_off THEN ${alterTable(`${word} TRIGGER ALL`)} || coalesce((
    SELECT string_agg(format(', %s TRIGGER %I', ${firing('tgenabled')}, tgname), '' ORDER BY tgname)
    FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND tgenabled <> '${state}'), '') END`;
}

function notNullSwitch(from: string, to: string, inheritance: string): string {
  return `concat_ws(E';\\n', CASE WHEN ${from} <> ${to} THEN ${alterTable('RENAME CONSTRAINT %I TO %I', from, to)} END,
    CASE WHEN k.connoinherit THEN ${alterTable(`ALTER CONSTRAINT %I ${inheritance}`, to)} END)`;
}

/** The options that a user can set on a column. A server may keep others there for itself. */
const COLUMN_OPTIONS =
  "nullif(ARRAY(SELECT o FROM unnest(a.attoptions) o WHERE starts_with(o, 'n_distinct') ORDER BY 1), '{}')";
const USUAL_NOT_NULL = "(c.relname || '_' || a.attname || '_not_null')";
const TYPE_STORAGE = '(SELECT typstorage FROM pg_type WHERE oid = a.atttypid)';
const INDEX_NAME = 'x.oid::regclass';

const SOURCES: Source[] = [
  ofColumn('storage', storage('a.attstorage'), "its type's", `a.attlen < 0 AND a.attstorage <> ${TYPE_STORAGE}`, [
    `'SET STORAGE ' || ${storage('a.attstorage')}`,
    `'SET STORAGE ' || ${storage(TYPE_STORAGE)}`,
  ]),
  ofColumn('statistics target', 'a.attstattarget', 'the default', 'a.attstattarget >= 0', [
    "'SET STATISTICS ' || a.attstattarget",
    "'SET STATISTICS -1'",
  ]),
  ofColumn('list of options', `array_to_string(${COLUMN_OPTIONS}, ', ')`, 'empty', `${COLUMN_OPTIONS} IS NOT NULL`, [
    `'SET (' || array_to_string(${COLUMN_OPTIONS}, ', ') || ')'`,
    `'RESET (' || ${namesIn(COLUMN_OPTIONS)} || ')'`,
  ]),
  {
    id: OF_RELATION,
    kind: 'default',
    object: `'of ' || ${COLUMN_NAME}`,
    value: 'pg_get_expr(v.adbin, v.adrelid, true)',
    usual: 'none',
    set: alterTable('ALTER COLUMN %I SET DEFAULT %s', 'a.attname', 'pg_get_expr(v.adbin, v.adrelid, true)'),
    unset: alterTable('ALTER COLUMN %I DROP DEFAULT', 'a.attname'),
    from: "pg_attrdef v JOIN pg_class c ON c.oid = v.adrelid AND c.relkind = 'v' JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = v.adnum",
  },
  {
    id: OF_RELATION,
    kind: 'statistics target',
    object: `format('of column %s of index %s', a.attnum, ${INDEX_NAME})`,
    value: 'a.attstattarget',
    usual: 'the default',
    set: `format('ALTER INDEX %s ALTER COLUMN %s SET STATISTICS %s', ${INDEX_NAME}, a.attnum, a.attstattarget)`,
    unset: `format('ALTER INDEX %s ALTER COLUMN %s SET STATISTICS -1', ${INDEX_NAME}, a.attnum)`,
    from: `unusual a, ${INDEX} AND a.attrelid = x.oid AND a.attstattarget >= 0`,
  },
  {
    id: OF_RELATION,
    kind: 'list of options',
    object: `'of index ' || ${INDEX_NAME}`,
    value: "array_to_string(x.reloptions, ', ')",
    usual: 'empty',
    set: `format('ALTER INDEX %s SET (%s)', ${INDEX_NAME}, array_to_string(x.reloptions, ', '))`,
    unset: `format('ALTER INDEX %s RESET (%s)', ${INDEX_NAME}, ${namesIn('x.reloptions')})`,
    from: `${INDEX} AND x.reloptions IS NOT NULL AND x.oid IN (SELECT conindid FROM pg_constraint WHERE contype IN ('p', 'u'))`,
  },
  {
    id: OF_RELATION,
    kind: 'clustering',
    object: "'of ' || c.oid::regclass",
    value: "'on ' || x.relname",
    usual: 'none',
    set: alterTable('CLUSTER ON %I', 'x.relname'),
    unset: alterTable('SET WITHOUT CLUSTER'),
    from: `${INDEX} AND i.indisclustered`,
  },
  {
    id: OF_RELATION,
    kind: 'replica identity',
    object: "'of ' || c.oid::regclass",
    value: "'the index ' || x.relname",
    usual: 'no index',
    set: alterTable('REPLICA IDENTITY USING INDEX %I', 'x.relname'),
    unset: alterTable('REPLICA IDENTITY DEFAULT'),
    from: `${INDEX} AND i.indisreplident`,
  },
  {
    id: "'pg_class:' || coalesce((SELECT indrelid FROM pg_index WHERE indexrelid = c.oid), c.oid)",
    kind: 'tablespace',
    object: "'of ' || c.oid::regclass",
    value: 's.spcname',
    usual: 'the default',
    from: 'pg_class c JOIN pg_tablespace s ON s.oid = c.reltablespace WHERE c.oid >= 16384',
  },
  {
    id: OF_RELATION,
    kind: 'access method',
    object: "'of ' || c.oid::regclass",
    value: 'm.amname',
    usual: 'heap',
    from: "pg_class c JOIN pg_am m ON m.oid = c.relam WHERE m.amtype = 't' AND m.amname <> 'heap'",
  },
  {
    id: OF_RELATION,
    kind: 'row type',
    object: "'of ' || c.oid::regclass",
    value: 'c.reloftype::regtype',
    usual: 'its own',
    from: 'pg_class c WHERE c.reloftype <> 0',
  },
  {
    id: OF_RELATION,
    kind: 'persistence',
    object: "'of sequence ' || c.oid::regclass",
    value: "'unlogged'",
    usual: 'logged',
    set: "format('ALTER SEQUENCE %s SET UNLOGGED', c.oid::regclass)",
    unset: "format('ALTER SEQUENCE %s SET LOGGED', c.oid::regclass)",
    // A table's own sequence follows that table.
    from: `pg_class c WHERE c.relkind = 'S' AND c.relpersistence = 'u' AND NOT EXISTS (SELECT FROM pg_depend d JOIN pg_class t ON t.oid = d.refobjid
      WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype IN ('a', 'i') AND t.relpersistence = 'u')`,
  },
  {
    id: OF_RELATION,
    kind: 'enforcement',
    object: "'of the keys of ' || c.oid::regclass",
    value: "CASE WHEN k.all_off THEN 'off' ELSE 'changed by ' || k.changes END",
    usual: 'on',
    set: switchKeys('DISABLE', 'D'),
    unset: switchKeys('ENABLE', 'O'),
    from: `pg_class c JOIN (
      SELECT tgrelid, bool_and(tgenabled = 'D') AS all_off,
        string_agg(${firing('tgenabled')} || ' on ' || conname, ', ' ORDER BY conname, tgtype) FILTER (WHERE tgenabled <> 'O') AS changes
      FROM pg_trigger JOIN pg_constraint ON pg_constraint.oid = tgconstraint
      WHERE tgisinternal AND tgparentid = 0 AND tgrelid IN (SELECT tgrelid FROM pg_trigger WHERE tgenabled <> 'O') GROUP BY tgrelid
    ) k ON k.tgrelid = c.oid AND k.changes IS NOT NULL`,
  },
  {
    id: OF_RELATION,
    kind: 'state',
    object:
      "format('of trigger %I on %s', CASE WHEN t.tgconstraint = 0 THEN t.tgname ELSE (SELECT conname FROM pg_constraint WHERE oid = t.tgconstraint) END, c.oid::regclass)",
    value: firing('t.tgenabled'),
    usual: "as on its partition's parent",
    set: `CASE WHEN t.tgconstraint = 0 THEN ${alterTable('%s TRIGGER %I', firing('t.tgenabled'), 't.tgname')} END`,
    unset: `CASE WHEN t.tgconstraint = 0 THEN ${alterTable('%s TRIGGER %I', firing('p.tgenabled'), 't.tgname')} END`,
    from: 'pg_trigger t JOIN pg_trigger p ON p.oid = t.tgparentid JOIN pg_class c ON c.oid = t.tgrelid WHERE t.tgenabled <> p.tgenabled',
  },
  {
    id: OF_RELATION,
    kind: 'NOT NULL constraint',
    object: `'of ' || ${COLUMN_NAME}`,
    value: "k.conname || CASE WHEN k.connoinherit THEN ', NO INHERIT' ELSE '' END",
    usual: 'as the server makes it',
    set: notNullSwitch(USUAL_NOT_NULL, 'k.conname', 'NO INHERIT'),
    unset: notNullSwitch('k.conname', USUAL_NOT_NULL, 'INHERIT'),
    // A name that the server chose stays when its table or column is renamed, and is no difference.
    from: `pg_constraint k JOIN pg_class c ON c.oid = k.conrelid JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.conkey[1]
      WHERE k.contype = 'n' AND k.oid >= 16384 AND k.convalidated AND k.conislocal AND (k.connoinherit OR k.conname !~ '_not_null[0-9]*$')`,
  },
  comment(
    "'pg_class:' || i.indrelid",
    `'INDEX ' || ${INDEX_NAME}`,
    `${described('pg_class', 'x')} JOIN pg_index i ON i.indexrelid = x.oid WHERE d.objoid >= 16384`,
  ),
  comment(
    "CASE WHEN k.contypid <> 0 THEN 'pg_type:' || k.contypid ELSE 'pg_class:' || k.conrelid END",
    "format('CONSTRAINT %I ON %s', k.conname, CASE WHEN k.contypid <> 0 THEN 'DOMAIN ' || k.contypid::regtype ELSE k.conrelid::regclass::text END)",
    `${described('pg_constraint', 'k')} WHERE d.objoid >= 16384`,
  ),
  comment(
    `CASE WHEN c.relkind = 'c' THEN 'pg_type:' || c.reltype ELSE ${OF_RELATION} END`,
    `'COLUMN ' || ${COLUMN_NAME}`,
    `${described('pg_class', 'c')} JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = d.objsubid WHERE d.objoid >= 16384 AND c.relkind IN ('v', 'm', 'c')`,
  ),
  comment(
    "'pg_extension:' || e.oid",
    "format('EXTENSION %I', e.extname)",
    `${described('pg_extension', 'e')} WHERE d.objoid >= 16384 AND d.description IS DISTINCT FROM (SELECT comment FROM pg_available_extensions() WHERE name = e.extname)`,
  ),
  comment(
    "'pg_namespace:' || n.oid",
    "format('SCHEMA %I', n.nspname)",
    `${described('pg_namespace', 'n')} WHERE n.nspname IN ('public', current_schema()) AND d.description <> 'standard public schema'`,
    "quote_nullable(CASE n.nspname WHEN 'public' THEN 'standard public schema' END)",
  ),
  {
    id: "'pg_extension:' || e.oid",
    kind: 'version',
    object: "'of extension ' || e.extname",
    value: 'e.extversion',
    usual: "the server's default",
    from: 'pg_extension e WHERE e.oid >= 16384 AND e.extversion <> (SELECT default_version FROM pg_available_extensions() WHERE name = e.extname)',
  },
  {
    id: "coalesce((SELECT 'pg_class:' || indrelid FROM pg_index WHERE indexrelid = d.objid AND d.classid = 'pg_class'::regclass), d.classid::regclass || ':' || d.objid)",
    kind: 'dependence',
    object: "format('of %s on extension %I', (pg_identify_object(d.classid, d.objid, 0)).identity, e.extname)",
    value: "'declared'",
    usual: 'none',
    from: "pg_extension e JOIN pg_depend d ON d.refclassid = 'pg_extension'::regclass AND d.refobjid = e.oid AND d.deptype = 'x'",
  },
  {
    id: "l.classoid::regclass || ':' || l.objoid",
    kind: 'security label',
    object: "format('for %s on %s', l.provider, (pg_identify_object(l.classoid, l.objoid, l.objsubid)).identity)",
    value: 'l.label',
    usual: 'none',
    from: 'pg_seclabel l',
  },
];

const COMPRESSION = "CASE a.attcompression WHEN 'l' THEN 'lz4' ELSE 'pglz' END";
const SINCE_14 = ofColumn('compression', COMPRESSION, 'the default', "a.attcompression <> ''", [
  `'SET COMPRESSION ' || ${COMPRESSION}`,
  "'SET COMPRESSION default'",
]);

export function detailsQuery(major: number): string {
  const select = ({ id, kind, object, value, usual, set = 'NULL', unset = 'NULL', from }: Source): string =>
    `SELECT ${id} AS id, '${kind}' AS kind, ${object} AS object, (${value})::text AS value, $$${usual}$$ AS usual, (${set})::text AS set, (${unset})::text AS unset FROM ${from}`;
  // This spares each kind of a column's details its own pass over all columns.
  const unusual = `WITH unusual AS MATERIALIZED (
    SELECT a.* FROM pg_attribute a LEFT JOIN pg_type t ON t.oid = a.atttypid AND t.typlen < 0 WHERE a.attrelid >= 16384 AND a.attnum > 0
      AND (a.attstorage <> t.typstorage OR a.attstattarget >= 0 OR a.attoptions IS NOT NULL${major >= 14 ? " OR a.attcompression <> ''" : ''}))`;
  return `${unusual} ${[...SOURCES, ...(major >= 14 ? [SINCE_14] : [])].map(select).join('\nUNION ALL ')}`;
}
