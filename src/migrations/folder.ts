import { type Dirent, readdirSync, statSync } from 'node:fs';
import { extname, join, sep } from 'node:path';
import { codeOf, MilepostError, messageOf } from '../errors.js';
import { idOf, MODULE_EXTENSIONS, parseVersion, type Version } from './names.js';
import { byText, byVersion, type Order } from './order.js';

export type Layout = 'module' | 'sql' | 'pair' | 'diesel' | 'prisma' | 'php';

/** A migration as found on disk, not yet read. */
export interface MigrationFile {
  id: string;
  version?: Version;
  layout: Layout;
  /** Its name in the migrations folder: a file, or the migration's own folder. */
  file: string;
  /** The files that hold the up and, where it is apart, the down; relative to the migrations folder. */
  upFile: string;
  downFile?: string;
  /** A file beside it that says whether it runs in a transaction. */
  optionsFile?: string;
}

export interface Folder {
  path: string;
  migrations: MigrationFile[];
  order: Order;
  warnings: string[];
}

const PASSED_OVER = /^[._]|\.d\.[cm]?ts$/i;
const OTHER_SCRIPT = /\.(sql|psql|pgsql|ddl|[cm]?[jt]sx?|php|go|java|kt|py|rb|sh|rs|cs|coffee)$/i;

const UP_WORD = /[-_.]+(up|do)(?=$|[-_.])/i;
const DOWN_WORD = /[-_.]+(down|undo|rollback|revert)(?=$|[-_.])/i;

function invalid(message: string, file: string, hint: string): MilepostError {
  return new MilepostError('MIGRATION_INVALID', message, { file, hint });
}

function isFolder(entry: Dirent, parent: string): boolean {
  if (!entry.isSymbolicLink()) return entry.isDirectory();
  return statSync(join(parent, entry.name), { throwIfNoEntry: false })?.isDirectory() ?? false;
}

function readSubfolder(parent: string, name: string, warnings: string[]): MigrationFile | undefined {
  const entries = readdirSync(join(parent, name)).filter((entry) => !PASSED_OVER.test(entry));
  const find = (wanted: string): string | undefined => {
    const entry = entries.find((candidate) => candidate.toLowerCase() === wanted);
    return entry && name + sep + entry;
  };
  const [diesel, prisma, downFile] = [find('up.sql'), find('migration.sql'), find('down.sql')];
  if (diesel && prisma) throw invalid(`${name} holds both up.sql and migration.sql.`, name, 'Keep one of them.');
  const id = name.normalize('NFC');
  const version = parseVersion(id);
  const upFile = diesel ?? prisma;
  const scripts = entries.filter((entry) => OTHER_SCRIPT.test(entry)).map((entry) => name + sep + entry);
  if (!upFile) {
    if (downFile) throw invalid(`${name} has a down.sql but no up.sql.`, name, 'Add the up, or remove the folder.');
    if (version || scripts.some((script) => /\.sql$/i.test(script))) {
      warnings.push(`The folder ${name} is not a migration: it holds no up.sql or migration.sql.`);
    }
    return undefined;
  }
  for (const script of scripts.filter((entry) => entry !== upFile && entry !== downFile)) {
    warnings.push(`${script} is not part of the migration, and does not run.`);
  }
  return {
    id,
    version,
    layout: diesel ? 'diesel' : 'prisma',
    file: name,
    upFile,
    downFile,
    optionsFile: find('metadata.toml'),
  };
}

function layoutOf(name: string): Layout | 'down' | undefined {
  const extension = extname(name).slice(1).toLowerCase();
  if (extension === 'sql') return /\.up\.sql$/i.test(name) ? 'pair' : /\.down\.sql$/i.test(name) ? 'down' : 'sql';
  if (!MODULE_EXTENSIONS.includes(extension)) return extension === 'php' ? 'php' : undefined;
  return /\.(down|test|spec)\.\w+$/i.test(name) ? undefined : 'module';
}

/** Source is preferred to what it was compiled to, and both to the PHP that they came from. */
function preference({ layout, file }: MigrationFile): number | undefined {
  return layout === 'php' ? 2 : layout !== 'module' ? undefined : /ts$/i.test(file) ? 0 : 1;
}

function chooseAmong(twins: MigrationFile[]): MigrationFile {
  const sorted = twins.toSorted((a, b) => (preference(a) ?? 0) - (preference(b) ?? 0));
  sorted.forEach((twin, i) => {
    const before = sorted[i - 1];
    if (!before || twin.layout === 'php') return;
    if (preference(before) === 0 && preference(twin) === 1) return;
    throw invalid(
      `${before.file} and ${twin.file} have the same id, ${twin.id}.`,
      twin.file,
      'Rename or remove one of them.',
    );
  });
  return sorted[0] as MigrationFile;
}

/** Refuses `1_a_down.sql` beside `1_a.sql` and the like, which would otherwise run as a second up. */
function assertNoStrayDown(migrations: readonly MigrationFile[]): void {
  const stem = ({ id }: MigrationFile, words: RegExp): string => id.toLowerCase().replace(words, '');
  const downs = migrations.filter((each) => each.layout === 'sql' && DOWN_WORD.test(each.id));
  for (const down of downs) {
    const up = migrations.find((other) => other !== down && stem(other, UP_WORD) === stem(down, DOWN_WORD));
    if (up)
      throw invalid(
        `${down.file} seems to be the down of ${up.file}, but would run as a migration of its own.`,
        down.file,
        'Name the two <id>.up.sql and <id>.down.sql.',
      );
  }
}

function listEntries(path: string, whenAbsent: 'empty' | 'error'): Dirent[] {
  try {
    return readdirSync(path, { withFileTypes: true });
  } catch (cause) {
    if (codeOf(cause) !== 'ENOENT') {
      throw new MilepostError('SETTINGS', `The migrations folder cannot be read: ${messageOf(cause)}`, { cause });
    }
    if (whenAbsent === 'empty') return [];
    throw new MilepostError('SETTINGS', `The migrations folder ${path} does not exist.`, {
      hint: 'Check --dir or `migrationsDir`. `migrate generate` creates the folder with the first migration.',
    });
  }
}

/** Lists a folder's migrations in the order that they run. No file is opened. */
export function readFolder(path: string, whenAbsent: 'empty' | 'error'): Folder {
  const warnings: string[] = [];
  const byId = new Map<string, MigrationFile[]>();
  const downs: string[] = [];
  const add = (migration: MigrationFile | undefined): void => {
    if (migration) byId.set(migration.id, [...(byId.get(migration.id) ?? []), migration]);
  };
  for (const entry of listEntries(path, whenAbsent)) {
    const { name } = entry;
    if (PASSED_OVER.test(name)) continue;
    if (isFolder(entry, path)) {
      add(readSubfolder(path, name, warnings));
      continue;
    }
    const layout = layoutOf(name);
    const id = idOf(name);
    const version = parseVersion(id);
    if (layout === 'down' && version) downs.push(name);
    else if (layout && layout !== 'down' && version) add({ id, version, layout, file: name, upFile: name });
    else if (OTHER_SCRIPT.test(name)) {
      warnings.push(
        `${name} is not a migration${layout ? ': its name does not start with a version' : ' that Milepost can run'}.`,
      );
    }
  }
  for (const name of downs) {
    const up = byId.get(idOf(name))?.find(({ layout }) => layout === 'pair' || layout === 'sql');
    if (!up) throw invalid(`${name} has no up.`, name, `Add ${idOf(name)}.up.sql, or remove the file.`);
    if (up.downFile)
      throw invalid(`${up.downFile} and ${name} have the same id, ${up.id}.`, name, 'Remove one of them.');
    Object.assign(up, { layout: 'pair', downFile: name });
  }
  const migrations = [...byId.values()].map(chooseAmong);
  assertNoStrayDown(migrations);
  const inFolders = migrations.filter(({ layout }) => layout === 'diesel' || layout === 'prisma').length;
  const order = inFolders > 0 && inFolders === migrations.length ? byText : byVersion;
  migrations.sort(order);
  const surprise = migrations.findIndex((next, i) => {
    const before = migrations[i - 1];
    return before?.version && next.version && before.version.text.length < 8 && byVersion(before, next) > 0;
  });
  if (surprise > 0) {
    const [before, next] = [migrations[surprise - 1]?.id, migrations[surprise]?.id];
    warnings.push(
      `${before} runs before ${next}, since folders sort as text. Pad the numbers to sort them as numbers.`,
    );
  }
  return { path, migrations, order, warnings };
}
