import { postgres } from '../../../sql/dialects/postgres.js';
import type { Connection, Row } from '../../connection.js';
import type { Publication } from '../../schema/beyond-model.js';
import { words } from '../../schema/clauses.js';
import { clauses, commentOn } from './ddl.js';
import { PRINT_SETTINGS } from './schema-queries.js';

const { quoteText } = postgres;

const PUBLICATIONS = `SELECT p.oid::text AS id, pubname AS name, to_jsonb(p) AS facts, obj_description(p.oid, 'pg_publication') AS comment
  FROM pg_publication p ORDER BY pubname`;

/** Column lists, row filters and whole schemas came with version 15. */
function entriesQuery(major: number): string {
  const limits = `concat_ws(' ', (SELECT '(' || string_agg(quote_ident(attname), ', ' ORDER BY attnum) || ')' FROM pg_attribute
    WHERE attrelid = c.oid AND attnum = ANY (r.prattrs::int2[])), 'WHERE (' || pg_get_expr(r.prqual, c.oid) || ')')`;
  const schemas = `UNION ALL SELECT pnpubid::text, NULL, NULL, 'TABLES IN SCHEMA ' || pnnspid::regnamespace, '' FROM pg_publication_namespace`;
  return `SELECT r.prpubid::text AS id, nullif(n.nspname, current_schema()) AS ns, c.relname AS name,
      'TABLE ONLY ' || c.oid::regclass AS target, ${major >= 15 ? limits : "''"} AS limits
    FROM pg_publication_rel r JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    ${major >= 15 ? schemas : ''} ORDER BY 4`;
}

function publicationOf(row: Row, entries: readonly Row[]): Publication {
  const name = String(row.name);
  const facts = row.facts as Record<string, unknown>;
  const reference = `PUBLICATION ${clauses.name(name)}`;
  const actions = ['insert', 'update', 'delete', 'truncate'].filter((action) => facts[`pub${action}`]);
  const options = [
    `publish = '${actions.join(', ')}'`,
    `publish_via_partition_root = ${facts.pubviaroot === true}`,
    ...(facts.pubgencols === 's' ? ['publish_generated_columns = stored'] : []),
  ];
  const create = words('CREATE', reference, facts.puballtables === true && 'FOR ALL TABLES');
  const block = `BEGIN IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = ${quoteText(name)}) THEN ${create}; END IF; END`;
  return {
    name,
    create: `DO ${block.includes('$$') ? quoteText(block) : `$$ ${block} $$`}`,
    drop: `DROP ${reference}`,
    settings: [
      `ALTER ${reference} SET (${options.join(', ')})`,
      ...(row.comment === null ? [] : [commentOn(reference, String(row.comment))]),
    ],
    isForAllTables: facts.puballtables === true,
    entries: entries.map(({ ns, name: table, target, limits }) => ({
      table: table === null ? undefined : { schema: (ns ?? undefined) as string | undefined, name: String(table) },
      add: words(`ALTER ${reference} ADD ${target}`, String(limits)),
      drop: `ALTER ${reference} DROP ${target}`,
    })),
  };
}

export async function publications(connection: Connection): Promise<Publication[]> {
  if (connection.product !== 'PostgreSQL') return [];
  const { rows } = await connection.select(PUBLICATIONS);
  if (rows.length === 0) return [];
  const entries = await connection.select(PRINT_SETTINGS + entriesQuery(Number.parseInt(connection.version, 10)));
  return rows.map((row) =>
    publicationOf(
      row,
      entries.rows.filter(({ id }) => id === row.id),
    ),
  );
}
