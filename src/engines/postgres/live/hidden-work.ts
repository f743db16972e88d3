// Work on a large table that neither a statement's text nor its trial on the copies shows.
import type { Statement } from '../../../sql/script.js';
import { mentionsName } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { Named } from '../../schema/model.js';

const MAY_LOCK = String.raw`\m(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX|REINDEX|CLUSTER|REFRESH|LOCK|EXECUTE|PERFORM|CALL)\M`;

/** Gives a function that a SELECT calls, and that may change a table. */
export async function doubtfulFunction(connection: Connection, { verb, text }: Statement): Promise<string | undefined> {
  if (verb !== 'SELECT') return undefined;
  const { rows } = await connection.select(`SELECT proname AS name FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    WHERE p.oid >= 16384 AND provolatile = 'v' AND (prosrc ~* ${connection.dialect.quoteText(MAY_LOCK)} OR lanname = 'c')`);
  return rows.map(({ name }) => String(name)).find((name) => mentionsName(text, name));
}

/** The tables that refer to rows which a statement deletes, or to columns which it sets. */
export async function childrenReached(connection: Connection, { verb, text }: Statement): Promise<Named[]> {
  if (verb !== 'UPDATE' && verb !== 'DELETE') return [];
  const [, target = '', assignments = ''] = /^(.*?)(?:\bSET\b(.*?))?(?:\bWHERE\b|$)/is.exec(text) ?? [];
  const { rows } =
    await connection.select(`SELECT nullif(n.nspname, current_schema()) AS schema, c.relname AS name, p.relname AS parent, attname AS key
    FROM pg_constraint JOIN pg_class c ON c.oid = conrelid JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_class p ON p.oid = confrelid
    JOIN pg_attribute ON attrelid = confrelid AND attnum = ANY (confkey) WHERE contype = 'f' AND c.relpersistence <> 't'`);
  return rows
    .filter(
      ({ parent, key }) =>
        mentionsName(target, String(parent)) && (verb === 'DELETE' || mentionsName(assignments, String(key))),
    )
    .map(({ schema, name }) => ({ schema: (schema as string | null) ?? undefined, name: String(name) }));
}
