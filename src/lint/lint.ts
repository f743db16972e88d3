import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { engineNamed } from '../config/connection.js';
import type { Finding } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { MilepostError } from '../errors.js';
import { readText } from '../files/decode.js';
import { coveredBy } from '../migrations/baselines.js';
import { changedSince } from '../migrations/changed-since.js';
import { loadMigration } from '../migrations/load.js';
import type { Migration } from '../migrations/migration.js';
import { type MigrationFile, textFile } from '../migrations/migration-file.js';
import { isRepeatable, parseVersion } from '../migrations/names.js';
import { fileAt } from '../migrations/scan.js';
import type { Context } from '../run/context.js';
import { withAnyInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { MigrationSource } from '../run/plan/source.js';
import type { EngineName } from '../sql/dialect.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { findingsOf } from './findings.js';

const DEFINES_UP = /(?<![\w-])up\b['"\]]{0,2}\s*[(:=,}<]/;

export interface LintOptions {
  /** Read these files instead of the pending migrations. No database is needed. */
  files?: string[];
  /** Read the migrations that were added or changed since this git ref instead. No database is needed. */
  since?: string;
  /** The engine to judge for. Without `files`, every migration of the folder is read, with no database. */
  engine?: string;
}

export interface LintResult {
  findings: Finding[];
}

/** Loading a module runs it, so any other script in a list of changed files must be left alone. */
function mayLoad({ id, layout, upFile }: MigrationFile, folder: string, { migrationsDir }: Config): boolean {
  if (layout !== 'module') return true;
  const isNamedLikeOne = Boolean(parseVersion(id)?.title) || isRepeatable(id);
  const isInFolder = existsSync(migrationsDir) && realpathSync(folder) === realpathSync(migrationsDir);
  if (isNamedLikeOne === isInFolder) return isInFolder;
  // With only one of the two signs it could still be a seed script or a helper, so it must also seem to define `up`.
  return DEFINES_UP.test(readText(textFile(folder, upFile)));
}

async function given({ config, emit }: Context, paths: readonly string[], engine: EngineName): Promise<Migration[]> {
  const migrations: Migration[] = [];
  const passOver = (named: string, why: string): void =>
    emit({ type: 'notice', message: `${named} ${why}, and was passed over.` });
  for (const named of paths.filter((path) => path !== '')) {
    const path = resolve(config.cwd, named);
    const exists = existsSync(path);
    const file = exists ? fileAt(dirname(path), basename(path)) : undefined;
    if (!exists) passOver(named, 'does not exist');
    else if (!file || !mayLoad(file.migration, file.folder, config)) passOver(named, 'is not the up of a migration');
    else
      migrations.push(
        await loadMigration(file.migration, { ...config, folder: file.folder, dialect: DIALECTS[engine] }),
      );
  }
  return migrations;
}

async function all(context: Context, engine: EngineName, since: string | undefined): Promise<Migration[]> {
  const source = new MigrationSource(context);
  const { migrations, repeatables, ownBaselines } = source.folder;
  const covered = ownBaselines[0] ? coveredBy(ownBaselines[0]) : new Set();
  const loaded: (Migration | undefined)[] = [];
  const isWanted = since === undefined ? () => true : changedSince(source.folder.path, since);
  for (const file of [...migrations, ...repeatables].filter((each) => !covered.has(each.id) && isWanted(each)))
    loaded.push(await source.loadOwn(file, undefined, DIALECTS[engine]));
  return loaded.filter((migration) => migration !== undefined);
}

function pending(context: Context): Promise<Migration[]> {
  return withAnyInventory(context, async (inventory) => {
    const { entries, repeatables, source, database } = inventory;
    const migrations: (Migration | undefined)[] = [];
    for (const { file, record } of entries)
      if (file && !record?.committed) migrations.push(await source.loadOwn(file, record, database.connection.dialect));
    for (const entry of repeatables) migrations.push(await dueRepeatable(inventory, entry));
    return migrations.filter((migration) => migration !== undefined);
  });
}

export async function lint(context: Context, { files, since, engine: named }: LintOptions = {}): Promise<LintResult> {
  const { config, emit } = context;
  if (files && since !== undefined)
    throw new MilepostError('USAGE', '--files and --since each choose what to read. Give only one.');
  const engine = named === undefined ? config.connection.engine : engineNamed(named, '--engine');
  const migrations = await (files
    ? given(context, files, engine)
    : named === undefined && since === undefined
      ? pending(context)
      : all(context, engine, since));
  for (const { file, up } of migrations)
    if (up.kind === 'code') emit({ type: 'notice', message: `${file} is code, whose queries cannot be read ahead.` });
  return { findings: migrations.flatMap((migration) => findingsOf(migration, engine, config)) };
}
