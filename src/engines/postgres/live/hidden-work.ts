// Work on a large table that neither a statement's text nor its trial on the copies shows.
import type { Statement } from '../../../sql/script.js';
import type { Operation } from '../../../sql/statements/operations.js';
import { mentionsName, TokenReader } from '../../../sql/tokens.js';
import type { Connection, Row } from '../../connection.js';
import type { Named } from '../../schema/model.js';

const MAY_LOCK = String.raw`\m(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX|REINDEX|CLUSTER|REFRESH|LOCK|EXECUTE|PERFORM|CALL)\M`;

/** Gives a function that a SELECT calls, and that may change a table. */
export async function functionThatMayLock(
  connection: Connection,
  { verb, text }: Statement,
): Promise<string | undefined> {
  if (verb !== 'SELECT') return undefined;
  const { rows } = await connection.select(`SELECT proname AS name FROM pg_proc p JOIN pg_language l ON l.oid = prolang
    WHERE p.oid >= 16384 AND provolatile = 'v' AND (prosrc ~* ${connection.dialect.quoteText(MAY_LOCK)} OR lanname = 'c')`);
  return rows.map(({ name }) => String(name)).find((name) => mentionsName(text, name));
}

function namedBy({ schema, name }: Row): Named {
  return { schema: (schema as string | null) ?? undefined, name: String(name) };
}

/** The tables whose rows the server checks for an ALTER DOMAIN. */
export async function tablesCheckedForDomain(connection: Connection, operation: Operation): Promise<Named[]> {
  if (operation.kind !== 'alter' || operation.object !== 'domain') return [];
  const change = new TokenReader(operation.rest.tokens);
  if (!change.take('ADD', 'SET NOT NULL', 'VALIDATE') || change.seek('NOT VALID')) return [];
  const { rows } =
    await connection.select(`SELECT DISTINCT nullif(n.nspname, current_schema()) AS schema, c.relname AS name
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid JOIN pg_class c ON c.oid = attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE t.typname = ${connection.dialect.quoteText(operation.name.name)} AND c.relkind = 'r' AND c.relpersistence <> 't'`);
  return rows.map(namedBy);
}

/** The tables whose foreign keys refer to rows that a statement deletes, or to columns that it sets. */
export async function childrenReached(connection: Connection, operation: Operation): Promise<Named[]> {
  const writes =
    operation.kind === 'query' ? operation.writes.filter(({ verb }) => verb === 'update' || verb === 'delete') : [];
  if (writes.length === 0) return [];
  const { rows } =
    await connection.select(`SELECT nullif(n.nspname, current_schema()) AS schema, c.relname AS name, p.relname AS parent, attname AS key
    FROM pg_constraint JOIN pg_class c ON c.oid = conrelid JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_class p ON p.oid = confrelid
    JOIN pg_attribute ON attrelid = confrelid AND attnum = ANY (confkey) WHERE contype = 'f' AND c.relpersistence <> 't'`);
  const isReached = ({ parent, key }: Row): boolean =>
    writes.some(
      ({ verb, tables, assignments }) =>
        tables.some(({ name }) => name === parent) &&
        (verb === 'delete' || assignments.some(({ columns }) => columns.includes(String(key)))),
    );
  return rows.filter(isReached).map(namedBy);
}
