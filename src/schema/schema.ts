import type { Config } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { detailKey } from '../engines/schema/attributes.js';
import type { Extent } from '../engines/schema/catalogue.js';
import { fingerprintLabel } from '../engines/schema/fingerprint.js';
import {
  type Column,
  type ForeignKey,
  type Index,
  labelOf,
  membersOf,
  type PrimaryKey,
  type SchemaModel,
  type Table,
} from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Context } from '../run/context.js';
import { withDatabase } from '../run/history/database.js';
import { didYouMean } from '../text/nearest.js';
import { withoutIgnored } from './left-alone.js';
import { defaultSchemaOf, readModel, withinSchemas } from './read.js';
import { toMermaid } from './to-mermaid.js';
import { toSql } from './to-sql.js';

/**
 * A schema as it was when it was read. Each `get` throws an error that names what is missing. An index or a foreign
 * key is found by its name, or by the list of its columns.
 */
export interface Schema extends SchemaModel {
  listTables(): string[];
  hasTable(table: string): boolean;
  getTable(table: string): Table;
  hasColumn(table: string, column: string): boolean;
  getColumn(table: string, column: string): Column;
  hasIndex(table: string, index: string | readonly string[]): boolean;
  getIndex(table: string, index: string | readonly string[]): Index;
  hasPrimaryKey(table: string): boolean;
  getPrimaryKey(table: string): PrimaryKey;
  hasForeignKey(table: string, key: string | readonly string[]): boolean;
  getForeignKey(table: string, key: string | readonly string[]): ForeignKey;
  /** A script that builds it in an empty database. */
  toSql(): string;
  toMermaid(): string;
}

type Wanted = string | readonly string[];
type Part = { name?: string; columns?: string[] };

function missing(message: string, wanted: Wanted, known: readonly string[]): never {
  throw new MilepostError('MIGRATION_FAILED', message, { hint: didYouMean(String(wanted), known) });
}

async function withMethods(model: SchemaModel, connection: Connection, ownSchema: string): Promise<Schema> {
  const { ddl } = await catalogueFor(model.engine);
  const { namesIgnoreCase, partNamesIgnoreCase, rules } = connection.dialect;
  const same = (a: string | undefined, b: string, loosely: boolean | undefined): boolean =>
    loosely ? a?.toLowerCase() === b.toLowerCase() : a === b;
  const listTables = (): string[] => model.tables.map(labelOf);
  const findTable = (name: string): Table | undefined =>
    model.tables.find(
      (table) =>
        same(labelOf(table), name, namesIgnoreCase) ||
        (!table.schema && same(`${ownSchema}.${table.name}`, name, namesIgnoreCase)),
    );
  const getTable = (name: string): Table =>
    findTable(name) ?? missing(`There is no table "${name}".`, name, listTables());
  const matches = ({ name, columns = [] }: Part, wanted: Wanted): boolean =>
    typeof wanted === 'string'
      ? same(name, wanted, partNamesIgnoreCase)
      : columns.length === wanted.length && wanted.every((column, i) => same(columns[i], column, partNamesIgnoreCase));
  const has =
    (parts: (table: Table) => Part[]) =>
    (name: string, wanted: Wanted): boolean => {
      const table = findTable(name);
      return table !== undefined && parts(table).some((part) => matches(part, wanted));
    };
  const get =
    <T extends Part>(kind: string, parts: (table: Table) => T[]) =>
    (name: string, wanted: Wanted): T => {
      const all = parts(getTable(name));
      const which = typeof wanted === 'string' ? `"${wanted}"` : `on (${wanted.join(', ')})`;
      return (
        all.find((part) => matches(part, wanted)) ??
        missing(
          `The table "${name}" has no ${kind} ${which}.`,
          wanted,
          all.flatMap((part) => part.name ?? []),
        )
      );
    };
  const methods: Omit<Schema, keyof SchemaModel> = {
    listTables,
    hasTable: (name) => findTable(name) !== undefined,
    getTable,
    hasColumn: has(({ columns }) => columns),
    getColumn: get('column', ({ columns }) => columns),
    hasIndex: has(({ indexes }) => indexes),
    getIndex: get('index', ({ indexes }) => indexes),
    hasPrimaryKey: (name) => Boolean(findTable(name)?.primaryKey),
    getPrimaryKey: (name) => getTable(name).primaryKey ?? missing(`The table "${name}" has no primary key.`, name, []),
    hasForeignKey: has(({ foreignKeys }) => foreignKeys),
    getForeignKey: get('foreign key', ({ foreignKeys }) => foreignKeys),
    toSql: () => toSql(model, ddl, rules),
    toMermaid: () => toMermaid(model),
  };
  // On the prototype, so that the object itself is plain data.
  return Object.assign(Object.create(methods), model);
}

/** What a model can compare but not build. */
export function uncoveredIn(model: SchemaModel): string[] {
  const details = [model, ...membersOf(model)].flatMap((holder) => holder.details ?? []);
  return [
    ...model.notCovered,
    ...model.fingerprints.map(fingerprintLabel),
    ...details.filter(({ set, nature }) => !set && !nature).map((detail) => `the ${detailKey(detail)}`),
  ].sort();
}

/**
 * With a search path, the schema is what lies on it: one tenant's, and not its neighbours'. Code gives an `extent`, and
 * sees what `ignore` names too.
 */
export async function readSchema(
  connection: Connection,
  config: Config,
  ownSchema: string,
  extent?: Extent,
): Promise<Schema> {
  const rights = config.rights && extent !== 'tables' ? (extent === 'readable' ? extent : 'all') : undefined;
  const whole = await readModel(connection, config.migrationsTable, { extent, rights, library: config.library });
  const { searchPath } = config.connection;
  const model = extent ? whole : withoutIgnored(whole, config.ignore, await defaultSchemaOf(connection)).own;
  const own = searchPath ? withinSchemas(model, searchPath) : model;
  return withMethods({ ...own, notCovered: uncoveredIn(own) }, connection, ownSchema);
}

export function warnNotCovered({ emit }: Context, { notCovered }: SchemaModel): void {
  if (notCovered.length > 0)
    emit({ type: 'warning', message: `Left out, since the schema model does not cover it: ${notCovered.join(', ')}.` });
}

export function schema(context: Context): Promise<Schema> {
  return withDatabase(context, { access: 'read' }, async ({ connection, config, history }) => {
    const result = await readSchema(connection, config, history.table.schema);
    warnNotCovered(context, result);
    return result;
  });
}
