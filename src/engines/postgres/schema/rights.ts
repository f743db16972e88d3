import type { Connection, Row } from '../../connection.js';
import type { Attributes, Grant, SchemaModel } from '../../schema/model.js';
import { membersById } from './read-schema.js';
import { PRINT_SETTINGS } from './schema-queries.js';

/** The privileges in an access list, as a list of pairs of a role and a privilege. */
function pairsIn(acl: string): string {
  return `(SELECT coalesce(json_agg(json_build_array(CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
      privilege_type || CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END)), '[]')
    FROM aclexplode(nullif(${acl}, '{}')))`;
}

/** An access list is NULL until someone changes it. `usual` is what it then starts from. */
const RIGHTS = `
  SELECT id, owner::regrole::text AS owner, target, col, for_schema,
    CASE WHEN acl IS NOT NULL THEN ${pairsIn('acl')} END AS held, CASE WHEN acl IS NOT NULL THEN ${pairsIn('usual')} END AS usual
  FROM (
    SELECT 'pg_class:' || oid AS id, relowner AS owner, CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || oid::regclass AS target, NULL AS col,
      NULL AS for_schema, relacl AS acl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner) AS usual
    FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'S')
    UNION ALL SELECT 'pg_class:' || attrelid, NULL, 'TABLE ' || attrelid::regclass, quote_ident(attname), NULL, attacl, NULL
    FROM pg_attribute WHERE attrelid >= 16384 AND attacl IS NOT NULL AND NOT attisdropped
    UNION ALL SELECT 'pg_proc:' || oid, proowner, NULL, NULL, NULL, proacl, acldefault('f', proowner) FROM pg_proc WHERE oid >= 16384
    UNION ALL SELECT 'pg_type:' || oid, typowner, 'TYPE ' || oid::regtype, NULL, NULL, typacl, acldefault('T', typowner)
    FROM pg_type WHERE oid >= 16384 AND typtype IN ('e', 'd', 'c')
    UNION ALL SELECT 'pg_namespace:' || oid, nspowner, format('SCHEMA %I', nspname), NULL, NULL, nspacl,
      coalesce((SELECT initprivs FROM pg_init_privs WHERE objoid = n.oid AND classoid = 'pg_namespace'::regclass
        AND nspowner IN (SELECT grantor FROM aclexplode(initprivs))), acldefault('n', nspowner))
    FROM pg_namespace n
    UNION ALL SELECT 'defaults', defaclrole,
      CASE defaclobjtype WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' WHEN 'T' THEN 'TYPES' WHEN 'n' THEN 'SCHEMAS' ELSE 'LARGE OBJECTS' END,
      NULL, nullif(defaclnamespace, 0)::regnamespace::text, defaclacl,
      CASE WHEN defaclnamespace = 0 THEN acldefault(CASE defaclobjtype WHEN 'S' THEN 's' ELSE defaclobjtype END::"char", defaclrole) END
    FROM pg_default_acl
  ) o ORDER BY col NULLS FIRST`;

const CONTEXT = `SELECT quote_ident(current_user) AS runner, (SELECT json_agg('pg_namespace:' || oid) FROM pg_namespace WHERE nspname IN ('public', current_schema())) AS schemas,
  (SELECT json_agg(oid::regrole::text) FROM pg_roles WHERE oid = 10 OR rolname = 'pg_database_owner' OR oid = (SELECT datdba FROM pg_database WHERE datname = current_database())) AS first_owners`;

function grantsOf(row: Row, on: string, order?: 'as-stored'): Grant[] {
  const [held, usual] = [row.held ?? [], row.usual ?? []] as [[string, string][], [string, string][]];
  const privilegesOf = (pairs: [string, string][], role: string): string[] => {
    const all = new Set(pairs.filter(([to]) => to === role).map(([, privilege]) => privilege));
    return [...all].filter((privilege) => !all.has(`${privilege} WITH GRANT OPTION`)).sort();
  };
  const defaults = row.id === 'defaults' && {
    role: String(row.owner),
    schema: (row.for_schema ?? undefined) as string | undefined,
  };
  const roles = [...new Set([...held, ...usual].map(([to]) => to))];
  return (order ? roles : roles.sort())
    .map((to) => ({
      on,
      ...(row.col !== null && { column: String(row.col) }),
      to,
      privileges: privilegesOf(held, to),
      usual: privilegesOf(usual, to),
      ...(defaults && { defaults }),
    }))
    .filter(({ privileges, usual: expected }) => String(privileges) !== String(expected));
}

function schemaOwnerDetail(row: Row, firstOwners: readonly string[]): NonNullable<SchemaModel['details']>[number] {
  const alter = (owner: unknown): string[] => [`ALTER ${row.target} OWNER TO ${owner}`];
  const first =
    firstOwners.includes('pg_database_owner') && row.target === 'SCHEMA public' ? 'pg_database_owner' : 'CURRENT_USER';
  return {
    kind: 'owner',
    object: `of ${row.target}`,
    value: String(row.owner),
    usual: 'the first one',
    set: alter(row.owner),
    unset: alter(first),
    nature: 'right',
  };
}

/** A sequence that belongs to a table has that table's owner. */
function followsTable(row: Row, member: object, reference: string): boolean {
  return (
    String(row.target).startsWith('SEQUENCE ') &&
    (reference === '' || Boolean((member as { afterwards?: string }).afterwards))
  );
}

export async function addRights(
  connection: Connection,
  model: SchemaModel,
  need: 'all' | 'readable',
  order?: 'as-stored',
): Promise<string> {
  // CockroachDB keeps its rights elsewhere.
  if (connection.product !== 'PostgreSQL' && need === 'readable') return '';
  const members = membersById(model);
  const context = (await connection.select(PRINT_SETTINGS + CONTEXT)).rows[0] as {
    runner: string;
    schemas: string[] | null;
    first_owners: string[];
  };
  for (const row of (await connection.select(PRINT_SETTINGS + RIGHTS)).rows) {
    const member = members.get(row.id)?.object;
    const isOwnSchema = context.schemas?.includes(String(row.id));
    const holder: Attributes | undefined = member ?? (isOwnSchema || row.id === 'defaults' ? model : undefined);
    if (!holder) continue;
    const reference = member && 'reference' in member ? member.reference : '';
    const grants = grantsOf(
      row,
      String(row.target ?? reference.replace(/^AGGREGATE/, 'FUNCTION').replace(/\(\*\)$/, '()')),
      order,
    );
    if (grants.length > 0) holder.grants = [...(holder.grants ?? []), ...grants];
    if (member && row.owner !== null && !followsTable(row, member, reference)) member.owner = String(row.owner);
    if (!isOwnSchema || [context.runner, ...context.first_owners].includes(String(row.owner))) continue;
    model.details = [...(model.details ?? []), schemaOwnerDetail(row, context.first_owners)];
  }
  return context.runner;
}
