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

/** A baseline that is yet to be written. */
export interface BaselineFile {
  id: string;
  file: string;
  path: string;
  covers: Covered[];
  /** The files that it makes needless, from the migrations folder. */
  replaces: string[];
  /** Gives the file's text. `notes` are comments for its readers. */
  textOf(sql: string, notes: readonly string[]): string;
}

/** What a migration stands for, itself last. */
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

/** `files` are the first of those that a new database would run. `scripts` are files in other languages. */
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
  // It takes the version of the last migration that it covers, so that it sorts before all later ones.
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

/** The SQL as a later commit will read it from the file. */
export function asLoaded({ id, file }: BaselineFile, sql: string, { placeholders }: Config, dialect: Dialect): Script {
  return fillPlaceholders({ text: sql, file }, placeholders, isFlywayName(id), dialect);
}

/** A kill leaves the whole file or none. The folder's scan passes over a name that starts with a dot. */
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
