// The kinds of object that the model cannot build. Each has the facts that define it, with names in place of oids.

/** All of a row but the listed columns. A column that is given a type is put back as a name of that type. */
function rowWithout(plain: string, named: Record<string, string> = {}): string {
  const dropped = ['oid', ...plain.split(' '), ...Object.keys(named)];
  const names = Object.entries(named).map(([column, type]) => `, o.${column}::${type}::text`);
  return `jsonb_build_array(to_jsonb(o) - '{${dropped}}'::text[]${names.join('')})`;
}

function list(select: string, from: string): string {
  return `(SELECT jsonb_agg(fact ORDER BY fact::text COLLATE "C") FROM (SELECT jsonb_build_array(${select}) AS fact FROM ${from}) facts)`;
}

function identity(catalogue: string, oid: string): string {
  return `CASE WHEN ${oid} <> 0 THEN (pg_identify_object('${catalogue}'::regclass, ${oid}, 0)).identity END`;
}

const FOREIGN_COLUMNS = list(
  `a.attname, format_type(a.atttypid, a.atttypmod), a.attnotnull, a.attfdwoptions, col_description(a.attrelid, a.attnum),
    (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = a.attrelid AND adnum = a.attnum)`,
  'pg_attribute a WHERE a.attrelid = o.oid AND a.attnum > 0 AND NOT a.attisdropped',
);

/** An aggregate that has none of these can be built from the few parts that the model reads. */
export const IS_PLAIN_AGGREGATE = `a.aggkind = 'n' AND a.aggmtransfn = 0 AND a.aggserialfn = 0 AND a.aggsortop = 0 AND a.aggtransspace = 0
  AND NOT a.aggfinalextra AND a.aggfinalmodify = 'r'`;

/** Each has its catalogue, its facts, and the condition on its rows `o`. */
const KINDS: [catalogue: string, facts: string, where?: string][] = [
  [
    'pg_class',
    `${FOREIGN_COLUMNS}, ${list('conname, pg_get_constraintdef(oid)', "pg_constraint WHERE conrelid = o.oid AND contype <> 'n'")}, pg_get_expr(o.relpartbound, o.oid),
      ${list(`ftoptions, ${identity('pg_foreign_server', 'ftserver')}`, 'pg_foreign_table WHERE ftrelid = o.oid')}`,
    "o.relkind = 'f'",
  ],
  [
    'pg_type',
    `o.typtype, o.typisdefined, o.typinput, o.typoutput, o.typreceive, o.typsend, o.typlen, o.typalign, o.typstorage, o.typcategory, o.typdefault,
      ${list(`rngsubtype::regtype, rngcollation::regcollation, ${identity('pg_opclass', 'rngsubopc')}, rngcanonical, rngsubdiff`, 'pg_range WHERE rngtypid = o.oid')}`,
    "o.typtype IN ('r', 'b', 'p') AND o.typinput <> 'array_in'::regproc",
  ],
  [
    'pg_proc',
    `o.proparallel, ${list("to_jsonb(a) - '{aggfnoid,aggsortop,aggtranstype,aggmtranstype}'::text[], a.aggsortop::regoperator, a.aggtranstype::regtype, a.aggmtranstype::regtype", 'pg_aggregate a WHERE a.aggfnoid = o.oid')}`,
    `o.oid IN (SELECT aggfnoid FROM pg_aggregate a WHERE aggfnoid::oid >= 16384 AND NOT (${IS_PLAIN_AGGREGATE}))`,
  ],
  [
    'pg_operator',
    rowWithout('oprnamespace oprowner oprleft oprright', {
      oprresult: 'regtype',
      oprcom: 'regoperator',
      oprnegate: 'regoperator',
    }),
  ],
  ['pg_cast', rowWithout('castsource casttarget', { castfunc: 'regprocedure' })],
  ['pg_collation', rowWithout('collnamespace collowner collversion')],
  ['pg_conversion', rowWithout('connamespace conowner')],
  [
    'pg_language',
    rowWithout('lanowner lanacl', { lanplcallfoid: 'regproc', laninline: 'regproc', lanvalidator: 'regproc' }),
  ],
  ['pg_transform', rowWithout('trftype trflang')],
  ['pg_am', rowWithout('amname')],
  ['pg_event_trigger', rowWithout('evtowner', { evtfoid: 'regprocedure' })],
  ['pg_statistic_ext', 'pg_get_statisticsobjdef(o.oid), nullif(o.stxstattarget, -1)'],
  [
    'pg_opclass',
    `${rowWithout('opcmethod opcnamespace opcowner opcfamily', { opcintype: 'regtype', opckeytype: 'regtype' })}, ${identity('pg_opfamily', 'o.opcfamily')}`,
  ],
  [
    'pg_opfamily',
    `${list('amopstrategy, amoppurpose, amopopr::regoperator', 'pg_amop WHERE amopfamily = o.oid')},
      ${list('amprocnum, amproc::regprocedure, amproclefttype::regtype, amprocrighttype::regtype', 'pg_amproc WHERE amprocfamily = o.oid')}`,
  ],
  ['pg_ts_parser', rowWithout('prsnamespace')],
  ['pg_ts_template', rowWithout('tmplnamespace')],
  ['pg_ts_dict', `o.dictinitoption, ${identity('pg_ts_template', 'o.dicttemplate')}`],
  [
    'pg_ts_config',
    `${identity('pg_ts_parser', 'o.cfgparser')}, ${list('maptokentype, mapseqno, mapdict::regdictionary', 'pg_ts_config_map WHERE mapcfg = o.oid')}`,
  ],
  ['pg_foreign_data_wrapper', rowWithout('fdwowner fdwacl', { fdwhandler: 'regproc', fdwvalidator: 'regproc' })],
  [
    'pg_foreign_server',
    // Whether a user mapping's options can be read depends on who asks.
    `${rowWithout('srvowner srvacl srvfdw')}, ${identity('pg_foreign_data_wrapper', 'o.srvfdw')}, ${list('nullif(usename, current_user)', 'pg_user_mappings WHERE srvid = o.oid')}`,
  ],
  [
    'pg_publication',
    // The tables of a publication for all tables follow from the schema.
    `${rowWithout('pubowner')}, ${list('to_jsonb(t)', 'pg_publication_tables t WHERE t.pubname = o.pubname AND NOT o.puballtables')}`,
  ],
];

/** Gives the catalogues that may hold such an object. Most hold none, and the whole query takes long to plan. */
export const CATALOGUES_IN_USE = KINDS.map(
  ([catalogue, , where = 'true']) =>
    `SELECT '${catalogue}' AS name WHERE EXISTS (SELECT FROM ${catalogue} o WHERE o.oid >= 16384 AND ${where})`,
).join(' UNION ALL ');

/** `ns` is NULL for the connection's own schema. What an extension or another object has made is left out. */
export function fingerprintsQuery(catalogues: readonly unknown[]): string {
  const sources = KINDS.filter(([catalogue]) => catalogues.includes(catalogue)).map(
    ([catalogue, facts, where = 'true']) =>
      `SELECT o.tableoid AS class, o.oid, ${catalogue === 'pg_type' ? 'o.typtype' : 'NULL'}::text AS type, jsonb_build_array(${facts}) AS facts FROM ${catalogue} o
        WHERE o.oid >= 16384 AND ${where} AND NOT EXISTS (SELECT FROM pg_depend d WHERE d.classid = o.tableoid AND d.objid = o.oid AND d.deptype IN ('e', 'i'))`,
  );
  return `SELECT i.type AS kind, x.type, nullif(i.schema, quote_ident(current_schema())) AS ns, x.facts::text AS facts,
      (SELECT description FROM pg_description WHERE objoid = x.oid AND classoid = x.class AND objsubid = 0) AS comment,
      CASE WHEN starts_with(i.identity, i.schema || '.') THEN substr(i.identity, length(i.schema) + 2) ELSE i.identity END AS name
    FROM (${sources.join('\nUNION ALL ')}) x, pg_identify_object(x.class, x.oid, 0) i WHERE i.schema IS NULL OR i.schema !~ '^pg_(temp|toast)'`;
}
