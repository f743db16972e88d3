// Finds the migrations of another tool in a project that has no config file.
import { relative, resolve, sep } from 'node:path';
import { ENGINE_NAMES, ENGINES, engineWithScheme } from '../engines/engines.js';
import type { EngineName } from '../sql/dialect.js';
import { listed } from '../text/phrases.js';
import type { Settings } from './settings.js';
import { DEFAULT_DIR, type EngineMention, pathsIn, TOOL_LAYOUTS, type ToolLayout } from './tool-layouts.js';
import { settingsError } from './values.js';

export interface FoundTool {
  name: string;
  /** The path from the project's root, with forward slashes. */
  folder: string;
  engines: EngineMention[];
  settings: Settings;
}

/** What other tools and hosted services call our engines. */
const OTHER_NAMES = new Map<string, EngineName>([
  ['pg', 'postgres'],
  ['prisma+postgres', 'postgres'],
  ['turso', 'sqlite'],
  ['libsql', 'sqlite'],
]);

export function engineSpelled(spelling: string): EngineName | undefined {
  const name = spelling.toLowerCase();
  return (
    OTHER_NAMES.get(name) ?? engineWithScheme(name) ?? ENGINE_NAMES.find((each) => ENGINES[each].aliases.includes(name))
  );
}

/** The engine that all of these name, with the first that does. Throws if they differ, or if it is none of ours. */
export function agreedEngine(mentions: readonly EngineMention[]): { engine: EngineName; source: string } | undefined {
  const [first, ...others] = mentions.map(({ name, source }) => {
    const engine = engineSpelled(name);
    if (engine) return { engine, source };
    throw settingsError(
      `${source} names the engine "${name}", which Milepost does not support.`,
      'It supports PostgreSQL, MySQL, MariaDB and SQLite.',
    );
  });
  const other = others.find(({ engine }) => engine !== first?.engine);
  if (!first || !other) return first;
  throw settingsError(
    `${first.source} says that the engine is ${first.engine}, but ${other.source} says ${other.engine}.`,
    'Correct or remove the one that is wrong.',
  );
}

function toolAt(layout: ToolLayout, root: string, folder: string): FoundTool[] {
  const place = { root, folder: resolve(root, folder) };
  if (pathsIn(place.folder).every((name) => name.startsWith('.')) || !layout.owns(place)) return [];
  const shown = (path: string): string => relative(root, path).replaceAll(sep, '/') || '.';
  const engines = (layout.engines?.(place) ?? []).map(({ name, source }) => ({ name, source: shown(source) }));
  return [{ name: layout.name, folder: shown(place.folder), engines, settings: layout.settings ?? {} }];
}

/** The tool whose migrations lie in the `named` folder or, without one, in a usual folder. Throws for several. */
export function findTool(root: string, named?: string): FoundTool | undefined {
  const all = TOOL_LAYOUTS.flatMap((layout) =>
    (named === undefined ? layout.folders : [named]).flatMap((folder) => toolAt(layout, root, folder)),
  );
  const [first, second] = all;
  if (!second) return first;
  // Drizzle may write its files into Supabase's folder, and then what both say holds.
  if (named !== undefined && first)
    return {
      ...first,
      engines: all.flatMap(({ engines }) => engines),
      settings: Object.assign({}, ...all.map(({ settings }) => settings).reverse()),
    };
  throw settingsError(
    `There are migrations in several places: ${listed(all.map(({ name, folder }) => `${name}'s in ${folder}`))}.`,
    'Choose one with --dir.',
  );
}

/** Our default folder holds our own migrations, unless they are plainly written for a library. */
export function libraryInDefaultFolder(root: string): FoundTool | undefined {
  return TOOL_LAYOUTS.flatMap((layout) => (layout.settings?.library ? toolAt(layout, root, DEFAULT_DIR) : []))[0];
}

export function noToolFound(root: string): Error {
  const names = TOOL_LAYOUTS.map(({ name }) => name);
  return settingsError(
    `No migrations were found in ${root}: it has no config file, no database/migrations, and no usual folder of ${names.slice(0, -1).join(', ')} or ${names.at(-1)}.`,
    "Run this in the project's root, or name the folder with --dir.",
  );
}
