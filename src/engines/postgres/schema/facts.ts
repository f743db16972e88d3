// What pg_dump or a query would show, and the schema model does not hold.
import type { Connection } from '../../connection.js';
import type { Fact } from '../../schema/beyond-model.js';
import { PRINT_SETTINGS } from './schema-queries.js';

/** Each field but `nature` is an SQL expression. */
interface Source {
  nature: Fact['nature'];
  subject: string;
  of?: string;
  value: string;
  from: string;
}

function joined(text: string, from: string, order = `(${text}) COLLATE "C"`): string {
  return `(SELECT string_agg(${text}, ',' ORDER BY ${order}) FROM ${from})`;
}

/** An access list without the owner's rights, since the owner has another name on each server. */
function rightsIn(acl: string, kind: string, owner: string): string {
  return joined(
    "concat_ws(' ', grantee::regrole, privilege_type, is_grantable)",
    `aclexplode(nullif(coalesce(${acl}, acldefault('${kind}', ${owner})), '{}')) WHERE grantee <> ${owner}`,
  );
}

function ofExtension(catalogue: string, alias: string): string {
  return `${catalogue} ${alias} JOIN pg_depend d ON d.classid = '${catalogue}'::regclass AND d.objid = ${alias}.oid AND d.deptype = 'e'
    JOIN pg_extension e ON e.oid = d.refobjid WHERE e.oid >= 16384`;
}

const COLUMNS = 'pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped';
const TABLE = `'table ' || coalesce((SELECT nspname || '.' FROM pg_namespace WHERE oid = c.relnamespace AND nspname <> current_schema()), '') || c.relname`;
const EXTENSION = "'extension ' || e.extname";
const IN_EXTENSION = "' of the extension ' || e.extname";
const ROWS = `CASE WHEN c.relispopulated AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(c.relnamespace, 'USAGE') THEN query_to_xml(
  format('SELECT md5(string_agg(md5(ROW(t.*)::text), '''' ORDER BY md5(ROW(t.*)::text))) FROM %s t', c.oid::regclass), false, true, '')::text END`;
const RELATION_PARTS = [
  joined("concat_ws(' ', attname, atttypid::regtype, attnotnull)", COLUMNS, 'attnum'),
  joined('pg_get_expr(adbin, adrelid)', 'pg_attrdef WHERE adrelid = c.oid'),
  joined('pg_get_constraintdef(oid)', 'pg_constraint WHERE conrelid = c.oid'),
  joined('pg_get_indexdef(indexrelid)', 'pg_index WHERE indrelid = c.oid'),
  joined('pg_get_triggerdef(oid)', 'pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal'),
  joined('pg_get_ruledef(oid)', 'pg_rewrite WHERE ev_class = c.oid'),
  joined("concat_ws(' ', polname, pg_get_expr(polqual, polrelid))", 'pg_policy WHERE polrelid = c.oid'),
  'c.relrowsecurity, c.reloptions',
];

const SOURCES: Source[] = [
  {
    nature: 'definition',
    subject: "'the order of the columns of ' || c.oid::regclass",
    of: TABLE,
    value: joined('attname::text', COLUMNS, 'attnum'),
    from: "pg_class c WHERE c.relkind IN ('r', 'p') AND c.oid IN (SELECT inhrelid FROM pg_inherits)",
  },
  {
    nature: 'definition',
    subject: "'the names of the indexes of ' || c.oid::regclass",
    of: TABLE,
    value: joined('indexrelid::regclass::text', 'pg_index WHERE indrelid = c.oid'),
    from: "pg_class c WHERE c.relkind IN ('r', 'p') AND c.relispartition",
  },
  {
    nature: 'definition',
    subject: `pg_describe_object(d.classid, d.objid, 0) || ${IN_EXTENSION}`,
    of: EXTENSION,
    value: `concat_ws(' ', ${joined('description', 'pg_description WHERE classoid = d.classid AND objoid = d.objid')}, CASE d.classid
      WHEN 'pg_proc'::regclass THEN (SELECT pg_get_functiondef(oid) FROM pg_proc WHERE oid = d.objid AND prokind <> 'a')
      WHEN 'pg_class'::regclass THEN (SELECT concat_ws(' ', ${RELATION_PARTS}) FROM pg_class c WHERE oid = d.objid)
      WHEN 'pg_type'::regclass THEN ${joined('enumlabel::text', 'pg_enum WHERE enumtypid = d.objid')}
      WHEN 'pg_ts_dict'::regclass THEN (SELECT dictinitoption FROM pg_ts_dict WHERE oid = d.objid) END)`,
    from: "pg_depend d JOIN pg_extension e ON e.oid = d.refobjid AND d.deptype = 'e' WHERE e.oid >= 16384",
  },
  {
    nature: 'right',
    subject: `'the rights on ' || p.oid::regprocedure || ${IN_EXTENSION}`,
    of: EXTENSION,
    value: rightsIn('p.proacl', 'f', 'p.proowner'),
    from: ofExtension('pg_proc', 'p'),
  },
  {
    nature: 'right',
    subject: `'the rights on ' || c.oid::regclass || ${IN_EXTENSION}`,
    of: EXTENSION,
    value: rightsIn('c.relacl', 'r', 'c.relowner'),
    from: ofExtension('pg_class', 'c'),
  },
  {
    nature: 'right',
    subject: `'the rights on the schema ' || n.nspname || ${IN_EXTENSION}`,
    of: EXTENSION,
    value: rightsIn('n.nspacl', 'n', 'n.nspowner'),
    from: ofExtension('pg_namespace', 'n'),
  },
  {
    nature: 'right',
    subject: "'the rights on the built-in ' || p.oid::regprocedure",
    value: rightsIn('p.proacl', 'f', 'p.proowner'),
    from: 'pg_proc p WHERE p.oid < 16384 AND p.proacl IS NOT NULL',
  },
  {
    nature: 'right',
    subject: "'the rights on the built-in ' || c.oid::regclass",
    value: rightsIn('c.relacl', 'r', 'c.relowner'),
    from: 'pg_class c WHERE c.oid < 16384 AND c.relacl IS NOT NULL',
  },
  {
    nature: 'right',
    subject: "'the owner of the publication ' || pubname",
    value: 'pubowner::regrole',
    from: 'pg_publication',
  },
  {
    nature: 'rows',
    subject: "'the rows of the materialized view ' || c.oid::regclass || ', which it refreshes'",
    value: ROWS,
    from: "pg_class c WHERE c.relkind = 'm'",
  },
  {
    nature: 'rows',
    subject: `'the rows of ' || c.oid::regclass || ${IN_EXTENSION}`,
    value: ROWS,
    from: `${ofExtension('pg_class', 'c')} AND c.relkind = 'r'`,
  },
  { nature: 'rows', subject: "'the large objects'", value: 'count(*)', from: 'pg_largeobject_metadata' },
];

export async function facts(connection: Connection, natures: readonly Fact['nature'][]): Promise<Fact[]> {
  if (connection.product !== 'PostgreSQL') return [];
  const selects = SOURCES.filter(({ nature }) => natures.includes(nature)).map(
    ({ nature, subject, of = 'NULL', value, from }) =>
      `SELECT '${nature}' AS nature, (${subject})::text COLLATE "C" AS subject, (${of})::text COLLATE "C" AS member,
        md5(coalesce((${value})::text, '')) COLLATE "C" AS value FROM ${from}`,
  );
  const { rows } = await connection.select(`${PRINT_SETTINGS} ${selects.join('\nUNION ALL ')} ORDER BY 2`);
  return rows.map(({ member, ...fact }) => ({ ...fact, of: member ?? undefined }) as Fact);
}
