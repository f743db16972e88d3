import { mysql } from '../../../sql/dialects/mysql.js';
import type { Connection } from '../../connection.js';
import type { Extent } from '../../schema/catalogue.js';
import { hashOf } from '../../schema/fingerprint.js';
import { type Column, emptyModel, type SchemaModel, type Table } from '../../schema/model.js';
import { parseOnce } from '../../schema/parse-once.js';
import { findDependencies } from '../../schema/view-dependencies.js';
import { shortestFloat } from '../values.js';
import { clauses, stringLiteral } from './ddl.js';
import { parseTable, type TableFacts } from './parse-table.js';
import { rowsOf, showCreate } from './queries.js';
import { readObjects } from './read-objects.js';
import { textOfDefinition } from './terms.js';

const TABLES = `SELECT TABLE_NAME AS name, TABLE_TYPE AS kind, ENGINE AS engine, TABLE_COLLATION AS collation
  FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE NOT IN ('VIEW', 'TEMPORARY')`;
const HOLDS_EMOJI = /^utf(8mb4|16|32)/;
const CHARSETS =
  'SELECT CHARACTER_SET_NAME AS name, DEFAULT_COLLATE_NAME AS collation FROM information_schema.CHARACTER_SETS';

/**
 * The catalogue prints each character of four bytes, such as an emoji, as a question mark. DEFAULT() has the true one,
 * except that MySQL 5.7 gives NULL for a NOT NULL column. This gives the columns that stay in doubt.
 */
async function mendDefaults(connection: Connection, table: Table): Promise<Column[]> {
  const doubtful = table.columns.filter(
    (column) => /^'.*\?.*'$/s.test(column.default ?? '') && HOLDS_EMOJI.test(column.collation ?? ''),
  );
  // A FLOAT is printed with six digits, which may not be all.
  const floats = table.columns.filter(
    (column) => /^float(?!\()/.test(column.type) && /^'?-?[\d.]+(e-?\d+)?'?$/.test(column.default ?? ''),
  );
  const asked = [...doubtful, ...floats];
  if (asked.length === 0) return [];
  const names = asked.map(({ name }) => clauses.name(name));
  const [row] = await rowsOf(
    connection,
    `SELECT ${names.map((name, i) => `DEFAULT(t.${name})${i < doubtful.length ? '' : ' + 0e0'} AS d${i}`).join(', ')} FROM (SELECT 1) AS one
    LEFT JOIN (SELECT ${names.join(', ')} FROM ${clauses.name(table.name)} LIMIT 0) AS t ON TRUE`,
  ).catch((error) => (error.kind === 'other' ? [] : Promise.reject(error)));
  for (const [i, column] of doubtful.entries()) {
    const value = row?.[`d${i}`];
    if (typeof value === 'string' && /[\u{10000}-\u{10ffff}]/u.test(value)) column.default = stringLiteral(value);
  }
  for (const [i, column] of floats.entries()) {
    const value = row?.[`d${doubtful.length + i}`];
    if (typeof value === 'number' && value !== Math.fround(Number(column.default?.replaceAll("'", ''))))
      column.default = String(shortestFloat(value));
  }
  return doubtful.filter((_, i) => typeof row?.[`d${i}`] !== 'string');
}

/** SHOW CREATE TABLE differs less between vendors and versions than information_schema does, and leaves less out. */
async function readTables(connection: Connection, model: SchemaModel): Promise<void> {
  const listed = await rowsOf(connection, TABLES);
  const collations = new Map(
    (await rowsOf(connection, CHARSETS)).map(({ name, collation }) => [name, String(collation)]),
  );
  const shown = await showCreate(
    connection,
    listed.map(({ name, kind }) => `${kind === 'SEQUENCE' ? kind : 'TABLE'} ${clauses.name(String(name))}`),
    'as-stored',
  );
  for (const [i, { name, kind, engine, collation }] of listed.entries()) {
    const row = shown[i];
    if (!Array.isArray(row) || !row[1]) {
      model.notCovered.push(`table ${name}, which the server does not show`);
      continue;
    }
    // A default names a sequence together with its database.
    const definition = textOfDefinition(row[1]).replaceAll(
      `nextval(${clauses.name(connection.address.database)}.`,
      'nextval(',
    );
    if (kind === 'SEQUENCE') {
      model.fingerprints.push({ kind: 'sequence', name: String(name), hash: hashOf(definition), whenExtra: 'warn' });
      continue;
    }
    const facts: TableFacts = {
      name: String(name),
      engine: String(engine),
      collation: String(collation),
      isMariadb: connection.product === 'MariaDB',
      defaultCollationOf: (charset) => collations.get(charset),
    };
    const table = parseOnce(connection, `${collation} ${definition}`, () => parseTable(definition, facts));
    const hasDoubtfulLabel = ({ normalType, type, collation: own }: Column): boolean =>
      normalType === 'enum' && type.includes('?') && HOLDS_EMOJI.test(own ?? '');
    for (const column of [...(await mendDefaults(connection, table)), ...table.columns.filter(hasDoubtfulLabel)])
      model.notCovered.push(`any emoji that a question mark in the definition of ${name}.${column.name} stands for`);
    model.tables.push(table);
  }
}

export async function readSchema(connection: Connection, extent: Extent): Promise<SchemaModel> {
  const model = emptyModel('mysql');
  await readTables(connection, model);
  if (extent === 'tables') return model;
  await readObjects(connection, model, extent);
  findDependencies(model, mysql.rules);
  return model;
}
