import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/settings.js';
import { MilepostError, messageOf } from '../errors.js';
import { headerLines } from '../migrations/baseline-header.js';
import { migrationsFor } from '../migrations/baselines.js';
import type { Folder } from '../migrations/folder.js';
import { markersLike, precedents } from '../migrations/generate.js';
import type { Covered, MigrationFile } from '../migrations/migration-file.js';
import { isFlywayName, parseVersion, type Version } from '../migrations/names.js';
import { nextVersion } from '../migrations/next-version.js';
import { byVersion, comesAfterBaseline } from '../migrations/order.js';
import { fillPlaceholders } from '../migrations/placeholders.js';
import type { Dialect } from '../sql/dialect.js';
import type { Script } from '../sql/script.js';

/** The name and header of a baseline file that has not been written yet. */
export interface BaselineFile {
  id: string;
  file: string;
  path: string;
  covers: Covered[];
  /** The files that the baseline replaces, as paths relative to the migrations folder. */
  replaces: string[];
  /** Returns the file's text. Each of the `notes` becomes a comment below the header. */
  textOf(sql: string, notes: readonly string[]): string;
}

/** Returns the migrations that a file covers if it is itself a baseline, followed by the file's own entry. */
function coveredWith(folder: Folder, file: MigrationFile): Covered[] {
  const { id, baseline, version } = file;
  const isFlyways = version?.prefix === 'B';
  const replaced = isFlyways
    ? [...folder.migrations, ...folder.baselines]
        .filter((each) => each !== file && !comesAfterBaseline(each, file))
        .sort(byVersion)
    : [];
  const earlier =
    baseline?.covers ?? replaced.map((each) => ({ id: each.id, isBaseline: each.version?.prefix === 'B' }));
  return [...earlier, { id, isBaseline: baseline !== undefined || isFlyways }];
}

/**
 * Plans a baseline that covers `files`, which are the leading migrations of those that a new database would run. It
 * also covers `scripts`, which are migrations in languages that Milepost cannot run.
 */
export function planFile(
  folder: Folder,
  files: readonly MigrationFile[],
  scripts: readonly string[],
  { timezone }: Config,
): BaselineFile {
  const covers = [
    ...files.flatMap((file) => coveredWith(folder, file)),
    ...scripts.map((id) => ({ id, isBaseline: false })),
  ];
  const last = files.findLast(({ version }) => version);
  const precedent = precedents(folder).findLast(({ id }) => files.some((file) => file.id === id));
  // The baseline takes the version of the last migration that it covers, so that it sorts before all later migrations.
  const ofScripts = scripts
    .map((id) => ({ id, version: parseVersion(id) }))
    .filter(({ version }) => version)
    .sort(byVersion)
    .at(-1);
  const { prefix, text, separator } = (last?.version ??
    ofScripts?.version ??
    nextVersion(folder, new Date(), timezone)) as Version;
  const start = `${prefix === 'B' ? 'V' : prefix}${text}${separator || '_'}baseline`;
  let id = start;
  for (let n = 2; covers.some((each) => each.id === id) || existsSync(join(folder.path, `${id}.sql`)); n++)
    id = `${start}${n}`;
  const all = [...folder.ownBaselines, ...folder.baselines, ...folder.migrations];
  const follows = precedent?.upFile.replaceAll('\\', '/');
  const [upMarker] = markersLike(folder, precedent?.layout === 'sql' ? precedent : undefined);
  return {
    id,
    file: `${id}.sql`,
    path: join(folder.path, `${id}.sql`),
    covers,
    replaces: [
      ...all
        .filter((file) => covers.some((each) => each.id === file.id))
        .flatMap(({ layout, file, upFile, downFile, optionsFile }) =>
          layout === 'diesel' || layout === 'prisma' ? file : [upFile, downFile ?? [], optionsFile ?? []].flat(),
        ),
      ...scripts,
    ],
    textOf: (sql, notes) =>
      [
        ...headerLines({ covers, follows }),
        ...notes.map((note) => `-- Note: ${note.replace(/\s+/g, ' ')}`),
        '',
        upMarker,
        sql,
      ].join('\n'),
  };
}

export function filesForNewDatabase(folder: Folder): MigrationFile[] {
  return migrationsFor(folder, new Set());
}

/** Fills in the placeholders of a baseline's SQL, as `commit` will when it loads the file. */
export function asLoaded({ id, file }: BaselineFile, sql: string, { placeholders }: Config, dialect: Dialect): Script {
  return fillPlaceholders({ text: sql, file }, placeholders, isFlywayName(id), dialect);
}

/**
 * Writes to a temporary name and then renames, so that a killed process leaves no half-written baseline. The temporary
 * name starts with a dot, because such files are not read as migrations.
 */
export function writeBaseline(folder: Folder, { file, path }: BaselineFile, text: string): void {
  try {
    const unfinished = join(folder.path, `.${file}`);
    mkdirSync(folder.path, { recursive: true });
    writeFileSync(unfinished, text);
    renameSync(unfinished, path);
  } catch (cause) {
    throw new MilepostError('SETTINGS', `The baseline cannot be written: ${messageOf(cause)}`, { cause });
  }
}
