// Which files a library takes, and in which order. Every command needs this, so nothing here loads a module.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { MigrationFile } from '../migrations/migration-file.js';
import { createdAtOf } from '../migrations/names.js';
import type { Named, Order } from '../migrations/order.js';

export const LIBRARY_NAMES = ['knex', 'kysely', 'sequelize', 'typeorm'] as const;

export type LibraryName = (typeof LIBRARY_NAMES)[number];

export interface LibrarySetting {
  name: LibraryName;
  options: Record<string, unknown>;
}

const DEFINES_UP = /\bup\b['"\]]{0,2}\s*[:=(<,}]|\bup\s+as\b/;
const MAY_EXPORT_UP =
  /\bexport\s+((async\s+)?function|const|let|var)\s+up\b|\bexport\s*(default\b|[={])|\bexports\b|\bclass\s+\S*\d{13}\b|\bqueryRunner\b/i;
/** The module's exports come whole from another module or from a call, so its text does not show their names. */
const HIDES_EXPORTS =
  /\bexport\s*\*\s*from\b|(\bexport\s+default|\bmodule\.exports\s*=)\s*(?!(function|async|Object)\b)[\w$.]+\(/;
const NAME_PROPERTY =
  /(?:^|[{;]|\bthis\.)[ \t]*(?:(?:public|readonly)\s+)*name\s*(?::\s*string\s*)?=\s*['"`]([^'"`\n]*\d{13})['"`]/m;
const CLASS_NAME = /\bclass\s+([\p{ID_Continue}$]*\d{13})\b/u;

/** This is empty for a file that cannot be read, since loading it reports the cause. */
function sourceOf(folder: string, file: string): string {
  try {
    return readFileSync(join(folder, file), 'utf8');
  } catch {
    return '';
  }
}

function withoutComments(source: string): string {
  return source.replace(/^\s*(\/\*[\s\S]*?\*\/|\/\/.*)/gm, '');
}

export function seemsToExportUp(folder: string, file: string): boolean {
  const code = withoutComments(sourceOf(folder, file));
  if (HIDES_EXPORTS.test(code) && !/^(index\.|_)/.test(basename(file))) return true;
  return DEFINES_UP.test(code) && MAY_EXPORT_UP.test(code);
}

/** The library's history table, where its options give that a name. */
export function namedHistoryTable({ name, options }: LibrarySetting): string | undefined {
  const named = {
    knex: (options.migrations as { tableName?: unknown } | undefined)?.tableName,
    kysely: options.migrationTableName,
    sequelize: options.migrationStorageTableName,
    typeorm: options.migrationsTableName,
  }[name];
  return typeof named === 'string' ? named : undefined;
}

/** The schema of the library's history table, where its options choose one. */
export function namedHistorySchema({ name, options }: LibrarySetting): string | undefined {
  const named = {
    knex: (options.migrations as { schemaName?: unknown } | undefined)?.schemaName ?? [options.searchPath].flat()[0],
    kysely: options.migrationTableSchema,
    sequelize: options.migrationStorageTableSchema ?? options.schema,
    typeorm: options.schema,
  }[name];
  return typeof named === 'string' ? named : undefined;
}

/** TypeORM finds its files by a pattern, which we do not know. The others read only the top of the folder. */
export function mayUseSubfolders(library: LibraryName): boolean {
  return library === 'typeorm';
}

/** The name by which TypeORM knows a migration, as far as the file's text shows it. */
export function classNameOf(source: string): string | undefined {
  const code = withoutComments(source);
  return (NAME_PROPERTY.exec(code) ?? CLASS_NAME.exec(code))?.[1];
}

/** The time by which TypeORM's order places a migration. Without a class name, it is the one in the id. */
export function timeOf({ id, version }: Named, className: string | undefined): number {
  const digits = className?.slice(-13) ?? /(?<!\d)\d{13}(?!\d)/.exec(id)?.[0];
  return Number(digits ?? createdAtOf(version, 'UTC') ?? version?.parts[0] ?? 0);
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function libraryOrder(library: LibraryName, folder: string, files: readonly MigrationFile[]): Order {
  if (library === 'kysely') return (a, b) => compareText(a.id, b.id);
  // These two compare whole file names, so the dot of the extension counts.
  if (library !== 'typeorm') return (a, b) => compareText(`${a.id}.`, `${b.id}.`);
  const modules = files.filter(({ layout }) => layout === 'module');
  const names = new Map(modules.map(({ id, upFile }) => [id, classNameOf(sourceOf(folder, upFile))]));
  return (a, b) => timeOf(a, names.get(a.id)) - timeOf(b, names.get(b.id)) || compareText(a.id, b.id);
}
