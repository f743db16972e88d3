import { type Dirent, readdirSync, statSync } from 'node:fs';
import { basename, dirname, extname, join, sep } from 'node:path';
import { type LibraryName, mayUseSubfolders, seemsToExportUp } from '../libraries/naming.js';
import { invalidFile, type Layout, type MigrationFile } from './migration-file.js';
import { idOf, isFlywayName, isRepeatable, MODULE_EXTENSIONS, parseVersion } from './names.js';

/** All that a folder's names give away, in no order. */
export interface Scan {
  ups: MigrationFile[];
  /** A pair's `.down.sql`, or Flyway's undo file. */
  downs: MigrationFile[];
  /** The scripts at the top of the folder that are in no language of ours. */
  otherScripts: string[];
  warnings: string[];
  /** The library whose rules say which modules are migrations. */
  library?: LibraryName;
}

const PASSED_OVER = /^[._]|\.d\.[cm]?ts$/i;
export const OTHER_SCRIPT = /\.(sql|psql|pgsql|ddl|[cm]?[jt]sx?|php|go|java|kt|py|rb|sh|rs|cs|coffee)$/i;
const FOREIGN = ['php', 'go', 'java', 'kt'];
const DEEPEST = 8;

function isFolder(entry: Dirent, parent: string): boolean {
  if (!entry.isSymbolicLink()) return entry.isDirectory();
  return statSync(join(parent, entry.name), { throwIfNoEntry: false })?.isDirectory() ?? false;
}

function layoutOf(name: string): Layout | undefined {
  const extension = extname(name).slice(1).toLowerCase();
  if (extension === 'sql') return /\.(up|down)\.sql$/i.test(name) ? 'pair' : 'sql';
  if (/\.(down|test|spec)\.\w+$|_test\.go$/i.test(name)) return undefined;
  return MODULE_EXTENSIONS.includes(extension) ? 'module' : FOREIGN.includes(extension) ? 'foreign' : undefined;
}

/** Diesel's and Prisma's layout. Undefined if the folder is not a migration. */
function ownFolder(name: string, names: readonly string[], scan: Scan): MigrationFile | undefined {
  const find = (wanted: string): string | undefined => {
    const entry = names.find((candidate) => candidate.toLowerCase() === wanted);
    return entry && name + sep + entry;
  };
  const [diesel, prisma, downFile] = [find('up.sql'), find('migration.sql'), find('down.sql')];
  const upFile = diesel ?? prisma;
  if (find('ops.json'))
    throw invalidFile(
      `${name} is in the format of Prisma 8, which Milepost cannot read.`,
      name,
      'Only folders with a migration.sql can run.',
    );
  if (diesel && prisma) throw invalidFile(`${name} holds both up.sql and migration.sql.`, name, 'Keep one of them.');
  if (downFile && !upFile)
    throw invalidFile(`${name} has a down.sql but no up.sql.`, name, 'Add the up, or remove the folder.');
  if (!upFile) return undefined;
  for (const script of names.filter((entry) => OTHER_SCRIPT.test(entry)).map((entry) => name + sep + entry)) {
    if (script !== upFile && script !== downFile)
      scan.warnings.push(`${script} is not part of the migration, and does not run.`);
  }
  const id = name.normalize('NFC');
  return {
    id,
    version: parseVersion(id),
    layout: diesel ? 'diesel' : 'prisma',
    file: name,
    upFile,
    downFile,
    optionsFile: find('metadata.toml'),
  };
}

function addFile(name: string, prefix: string, configured: ReadonlySet<string>, scan: Scan): void {
  const layout = layoutOf(name);
  const id = idOf(name);
  const version = parseVersion(id);
  const upFile = prefix + name;
  // Only Flyway looks into subfolders; an `archive` of other files must not run.
  if (layout && (version || isRepeatable(id)) && (prefix === '' || isFlywayName(id))) {
    const optionsFile = configured.has(`${name}.conf`) ? `${upFile}.conf` : undefined;
    const isDown = version?.prefix === 'U' || /\.down\.sql$/i.test(name);
    (isDown ? scan.downs : scan.ups).push({ id, version, layout, file: name, upFile, optionsFile });
  } else if (OTHER_SCRIPT.test(name) && prefix === '' && !layout) scan.otherScripts.push(name.normalize('NFC'));
  else if (OTHER_SCRIPT.test(name) && (prefix === '' || version || /\.sql$/i.test(name))) {
    const why = !layout
      ? ' that Milepost can run'
      : prefix
        ? ": in a subfolder, only Flyway's names are"
        : ': its name does not start with a version';
    scan.warnings.push(`${upFile} is not a migration${why}.`);
  }
}

/** A library takes every module at the top of the folder, whatever its name. Those without an `up` are helpers. */
function addLibraryModule(root: string, name: string, prefix: string, scan: Scan): void {
  const id = idOf(name);
  const upFile = prefix + name;
  const isNamedLikeOne = /^(\d|R__)|\d{8}/.test(id);
  if (!(isNamedLikeOne && prefix === '') && !seemsToExportUp(root, upFile)) return;
  const version = /^\d/.test(id) ? parseVersion(id) : undefined;
  if (prefix === '') scan.ups.push({ id, version, layout: 'module', file: name, upFile });
  else if (scan.library && mayUseSubfolders(scan.library))
    throw invalidFile(
      `${upFile} seems to be a migration, but lies in a subfolder.`,
      upFile,
      "Move it to the top of the folder. If it must not run, start the subfolder's name with _.",
    );
  else scan.warnings.push(`${upFile} does not run, since it lies in a subfolder.`);
}

function scanEntries(root: string, prefix: string, entries: readonly Dirent[], scan: Scan): void {
  const configured = new Set(entries.map(({ name }) => name).filter((name) => name.endsWith('.conf')));
  for (const entry of entries) {
    const { name } = entry;
    if (scan.library && layoutOf(name) === 'module' && !/^\.|\.d\.[cm]?ts$/i.test(name) && !entry.isDirectory()) {
      addLibraryModule(root, name, prefix, scan);
      continue;
    }
    if (PASSED_OVER.test(name) || name === 'node_modules') continue;
    if (!isFolder(entry, root + sep + prefix)) {
      addFile(name, prefix, configured, scan);
      continue;
    }
    const inner = readdirSync(join(root, prefix, name), { withFileTypes: true });
    const migration =
      prefix === ''
        ? ownFolder(
            name,
            inner.map((each) => each.name).filter((each) => !PASSED_OVER.test(each)),
            scan,
          )
        : undefined;
    const before = scan.ups.length + scan.warnings.length;
    if (migration) scan.ups.push(migration);
    else if (prefix.split(sep).length < DEEPEST) scanEntries(root, prefix + name + sep, inner, scan);
    if (prefix === '' && before === scan.ups.length + scan.warnings.length && parseVersion(name)?.title) {
      scan.warnings.push(`The folder ${name} is not a migration: it holds no up.sql or migration.sql.`);
    }
  }
}

export function scanFolder(root: string, entries: readonly Dirent[], library?: LibraryName): Scan {
  const scan: Scan = { ups: [], downs: [], otherScripts: [], warnings: [], library };
  scanEntries(root, '', entries, scan);
  return scan;
}

/**
 * The migration whose up is the given file, wherever it lies and whatever its name, and the folder that it belongs to.
 */
export function fileAt(parent: string, name: string): { migration: MigrationFile; folder: string } | undefined {
  const isOwnFolder = statSync(join(parent, name)).isDirectory();
  if (isOwnFolder || /^(up|migration)\.sql$/i.test(name)) {
    const path = isOwnFolder ? join(parent, name) : parent;
    const migration = ownFolder(basename(path), readdirSync(path), {
      ups: [],
      downs: [],
      otherScripts: [],
      warnings: [],
    });
    return migration && { migration, folder: dirname(path) };
  }
  const layout = layoutOf(name);
  if (
    !layout ||
    layout === 'foreign' ||
    (layout === 'module' && PASSED_OVER.test(name)) ||
    /(^|\.)down\.sql$/i.test(name) ||
    /^U\d[\d._]*__/.test(name)
  )
    return undefined;
  return { migration: { id: idOf(name), layout, file: name, upFile: name }, folder: parent };
}
