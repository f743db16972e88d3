import { MilepostError, messageOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import type { Connection } from '../../connection.js';
import type { SchemaModel, SchemaObject } from '../../schema/model.js';
import { Definers } from '../definers.js';
import { rowsOf } from './queries.js';

const { quoteName, quoteText } = mysql;
/** The grant tables have their own words for these. */
const SPELLINGS: Record<string, string> = { GRANT: 'GRANT OPTION', 'DELETE VERSIONING ROWS': 'DELETE HISTORY' };

const DEFINERS = `SELECT 'VIEW' AS kind, TABLE_NAME AS name, DEFINER AS definer FROM information_schema.VIEWS WHERE TABLE_SCHEMA = DATABASE()
  UNION ALL SELECT 'TRIGGER', TRIGGER_NAME, DEFINER FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE()
  UNION ALL SELECT ROUTINE_TYPE, ROUTINE_NAME, DEFINER FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE()
  UNION ALL SELECT 'EVENT', EVENT_NAME, DEFINER FROM information_schema.EVENTS WHERE EVENT_SCHEMA = DATABASE()`;

/** Gives `user@host` as SQL. One of MariaDB's roles has no host. */
export function accountSql(account: string): string {
  const at = account.lastIndexOf('@');
  const [user, host] = at < 0 ? [account, ''] : [account.slice(0, at), account.slice(at + 1)];
  return host === '' ? (user === 'PUBLIC' ? user : quoteName(user)) : `${quoteName(user)}@${quoteName(host)}`;
}

interface StoredGrant {
  /** TABLE, FUNCTION or PROCEDURE. A grant on the whole database has the name `*`. */
  kind: string;
  name: string;
  column?: string;
  grantee: string;
  privileges: string[];
}

export async function grantsIn(connection: Connection, database: string): Promise<StoredGrant[]> {
  const select = (what: string, table: string): string =>
    `SELECT ${what}, CONCAT(User, '@', Host) AS account FROM mysql.${table} WHERE Db = ${quoteText(database)} ORDER BY 5, 3`;
  const queries = [
    select("'TABLE' AS kind, Table_name AS name, NULL AS col, Table_priv AS held", 'tables_priv'),
    select("'TABLE' AS kind, Table_name AS name, Column_name AS col, Column_priv AS held", 'columns_priv'),
    select('Routine_type AS kind, Routine_name AS name, NULL AS col, Proc_priv AS held', 'procs_priv'),
    select("'TABLE' AS kind, '*' AS name, NULL AS col, '' AS held", 'db'),
  ];
  const grants: StoredGrant[] = [];
  for (const query of queries) {
    for (const { kind, name, col, held, account } of await rowsOf(connection, query)) {
      const privileges = String(held)
        .toUpperCase()
        .split(',')
        .filter(Boolean)
        .map((each) => SPELLINGS[each] ?? each)
        .sort();
      grants.push({
        kind: String(kind),
        name: String(name),
        column: (col ?? undefined) as string | undefined,
        grantee: accountSql(String(account)),
        privileges,
      });
    }
  }
  return grants;
}

export async function addRights(connection: Connection, model: SchemaModel, need: 'all' | 'readable'): Promise<string> {
  const definers = Definers.of(connection.address);
  const objects = new Map(
    [...model.views, ...model.triggers, ...model.routines, ...model.events].map((object) => [
      object.reference.toLowerCase(),
      object,
    ]),
  );
  const objectNamed = (kind: unknown, name: unknown): SchemaObject | undefined =>
    objects.get(`${kind} ${quoteName(String(name))}`.toLowerCase());
  for (const { kind, name, definer } of await rowsOf(connection, DEFINERS)) {
    const object = objectNamed(kind, name);
    if (object) object.owner = accountSql(definers?.askedFor(String(kind), String(name)) ?? String(definer));
  }
  const stored = await grantsIn(definers?.admin ?? connection, connection.address.database).catch((cause) => {
    if (cause.kind !== 'other') throw cause;
    if (need === 'readable') return [];
    throw new MilepostError('DATABASE_ERROR', `The grants cannot be read: ${messageOf(cause)}`, {
      hint: 'The setting `rights` needs SELECT on tables_priv, columns_priv, procs_priv and db in the database mysql.',
      cause,
    });
  });
  for (const { kind, name, column, grantee, privileges } of stored) {
    const holder =
      kind === 'TABLE'
        ? (model.tables.find((table) => table.name === name) ?? objectNamed('VIEW', name))
        : objectNamed(kind, name);
    if (!holder || privileges.length === 0) continue;
    const grant = {
      on: `${kind} ${quoteName(name)}`,
      ...(column && { column: quoteName(column) }),
      to: grantee,
      privileges,
      usual: [],
    };
    holder.grants = [...(holder.grants ?? []), grant];
  }
  return accountSql(String((await rowsOf(connection, 'SELECT CURRENT_USER() AS account'))[0]?.account));
}
