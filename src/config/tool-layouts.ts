// Where other tools keep their migrations, and which of their data files name the engine. None of their code is run.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LibraryName } from '../libraries/naming.js';
import type { Settings } from './settings.js';

export const DEFAULT_DIR = 'database/migrations';

/** A project's root and a folder of migrations, both absolute. */
export interface Place {
  root: string;
  folder: string;
}

/** An engine as a file or a flag spells it. */
export interface EngineMention {
  name: string;
  source: string;
}

export interface ToolLayout {
  name: string;
  /** Its usual folders, from the project's root. */
  folders: string[];
  /** Whether what lies in the folder shows that it is this tool's. */
  owns(place: Place): boolean;
  /** The engines that its data files name. The `source` of each is the file's absolute path. */
  engines?(place: Place): EngineMention[];
  /** What its projects need besides `migrationsDir` and `engine`. `init` writes these too, so they are plain data. */
  settings?: Settings;
}

/** The text of a file, which is empty if there is no such file. */
export function textIn(...path: string[]): string {
  try {
    return readFileSync(join(...path), 'utf8');
  } catch {
    return '';
  }
}

/** The paths below a folder, which are none if there is no such folder. */
export function pathsIn(folder: string, depth?: 'recursive'): string[] {
  try {
    return readdirSync(folder, { encoding: 'utf8', recursive: depth === 'recursive' }).sort();
  } catch {
    return [];
  }
}

function mentions(pattern: RegExp, ...path: string[]): EngineMention[] {
  return [...textIn(...path).matchAll(pattern)].map(([, name = '']) => ({ name, source: join(...path) }));
}

function drizzleDataFiles(folder: string): string[] {
  const snapshots = [
    ...pathsIn(join(folder, 'meta')).map((name) => join('meta', name)),
    ...pathsIn(folder).map((name) => join(name, 'snapshot.json')),
  ];
  const latest = snapshots.findLast((path) => path.endsWith('snapshot.json') && textIn(folder, path) !== '');
  return [join('meta', '_journal.json'), ...(latest ? [latest] : [])].filter((path) => textIn(folder, path) !== '');
}

const prisma: ToolLayout = {
  name: 'Prisma',
  folders: ['prisma/migrations', 'prisma/schema/migrations'],
  owns: ({ folder }) => pathsIn(folder).includes('migration_lock.toml') || /prisma.(schema.)?migrations$/.test(folder),
  engines({ folder }) {
    const locked = mentions(/^\s*provider\s*=\s*["']([^"'\n]*)/gm, folder, 'migration_lock.toml');
    return locked.length > 0
      ? locked
      : mentions(/^\s*datasource\s+\w+\s*\{[^}]*?^\s*provider\s*=\s*"([^"\n]*)/gm, folder, '..', 'schema.prisma');
  },
};

const drizzle: ToolLayout = {
  name: 'Drizzle',
  folders: ['drizzle', 'drizzle/migrations', 'migrations', 'db/migrations', 'src/db/migrations'],
  owns: ({ folder }) => drizzleDataFiles(folder).length > 0,
  engines: ({ folder }) =>
    drizzleDataFiles(folder)
      .flatMap((path) => mentions(/"dialect"\s*:\s*"([^"\n]*)/g, folder, path))
      .slice(0, 1),
};

const supabase: ToolLayout = {
  name: 'Supabase',
  folders: ['supabase/migrations'],
  owns: ({ folder }) => /supabase.migrations$/.test(folder),
  engines: ({ folder }) => [
    { name: 'postgres', source: textIn(folder, '../config.toml') ? join(folder, '../config.toml') : folder },
  ],
  settings: { platform: 'supabase' },
};

const dbmate: ToolLayout = {
  name: 'dbmate',
  folders: ['db/migrations'],
  owns: ({ folder }) =>
    /db.migrations$/.test(folder) && pathsIn(folder).some((name) => /^--\s*migrate:up/m.test(textIn(folder, name))),
};

const flyway: ToolLayout = {
  name: 'Flyway',
  folders: ['src/main/resources/db/migration', 'db/migration', 'sql', 'migrations'],
  owns: ({ folder }) => pathsIn(folder, 'recursive').some((path) => /(^|[\\/])[VB]\d[\d._]*__.*\.sql$/.test(path)),
  engines: ({ root }) =>
    ['flyway.conf', 'flyway.toml', 'conf/flyway.conf', 'conf/flyway.toml'].flatMap((path) =>
      mentions(/^\s*(?:(?:flyway\.)?url\s*=\s*["']?jdbc\\?:|databaseType\s*=\s*["'])(\w+)/gm, root, path),
    ),
};

const DRIVERS = { postgres: ['pg'], mysql: ['mysql', 'mysql2', 'mariadb'], sqlite: ['sqlite3', 'better-sqlite3'] };

function dependsOn(root: string, name: string): boolean {
  return new RegExp(`"(d|devD)ependencies"\\s*:\\s*\\{[^}]*"${name}"\\s*:`).test(textIn(root, 'package.json'));
}

/** Modules in our own default folder may mention a library without being written for it. None of ours has these. */
const CERTAIN_SIGN =
  /\bup\b[\w\s=:]*\(\s*(knex|queryInterface|queryRunner|\{\s*context)\b|:\s*Kysely<|\bup\b[\w\s=:]*\(\s*(?<db>\w+)\b[\s\S]*\b\k<db>\.schema\s*\.\s*(create|alter)Table\(/;

/** A library owns a folder if the project depends on it, and a module there has the `sign` of its migrations. */
function libraryLayout(name: string, library: LibraryName, sign: RegExp, settings?: Settings): ToolLayout {
  const parents = ['', 'db/', 'src/', 'src/db/', 'src/database/', 'server/'];
  return {
    name,
    folders: parents.flatMap((parent) => [`${parent}migrations`, `${parent}migration`]),
    owns({ root, folder }) {
      const signs = folder === join(root, DEFAULT_DIR) ? [sign, CERTAIN_SIGN] : [sign];
      const hasSigns = (text: string): boolean => signs.every((each) => each.test(text));
      return (
        dependsOn(root, library) &&
        pathsIn(folder).some((file) => /\.[cm]?[jt]s$/.test(file) && hasSigns(textIn(folder, file)))
      );
    },
    engines({ root }) {
      const found = Object.entries(DRIVERS).filter(([, drivers]) => drivers.some((each) => dependsOn(root, each)));
      return found.length === 1 ? found.map(([engine]) => ({ name: engine, source: join(root, 'package.json') })) : [];
    },
    settings: { library, ...settings },
  };
}

export const TOOL_LAYOUTS: ToolLayout[] = [
  prisma,
  drizzle,
  supabase,
  dbmate,
  flyway,
  libraryLayout('knex', 'knex', /\bknex\s*[.(:)]|\.schema\s*\.\s*(createTable|alterTable|table)\([^(),]*,/i),
  libraryLayout('Kysely', 'kysely', /\bkysely\b|\bdb\.schema\s*\./i),
  libraryLayout('Sequelize', 'sequelize', /\b(queryInterface|sequelize)\b/i),
  libraryLayout('TypeORM', 'typeorm', /\bqueryRunner\b/i, { migrationsTable: 'milepost_migrations' }),
];
