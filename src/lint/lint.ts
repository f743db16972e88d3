import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { engineNamed } from '../config/connection.js';
import type { Finding } from '../config/lint-rules.js';
import { loadMigration } from '../migrations/load.js';
import type { Migration } from '../migrations/migration.js';
import { fileAt } from '../migrations/scan.js';
import type { Context } from '../run/context.js';
import { usage } from '../run/options.js';
import { withInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { MigrationSource } from '../run/plan/source.js';
import type { EngineName } from '../sql/dialect.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { findingsOf } from './findings.js';

export interface LintOptions {
  /** Read these files instead of the pending migrations. No database is needed. */
  files?: string[];
  /** The engine to judge for. Without `files`, every migration of the folder is read, with no database. */
  engine?: string;
}

export interface LintResult {
  findings: Finding[];
}

async function given({ config, emit }: Context, paths: readonly string[], engine: EngineName): Promise<Migration[]> {
  const migrations: Migration[] = [];
  for (const named of paths) {
    const path = resolve(config.cwd, named);
    if (!existsSync(path)) throw usage(`The file ${named} does not exist.`);
    const file = fileAt(dirname(path), basename(path));
    // A list of changed files holds other things too.
    if (!file) emit({ type: 'notice', message: `${named} is not the up of a migration, and was passed over.` });
    else
      migrations.push(
        await loadMigration(file.migration, { ...config, folder: file.folder, dialect: DIALECTS[engine] }),
      );
  }
  return migrations;
}

async function all(context: Context, engine: EngineName): Promise<Migration[]> {
  const source = new MigrationSource(context);
  const migrations: (Migration | undefined)[] = [];
  for (const file of [...source.folder.migrations, ...source.folder.repeatables])
    migrations.push(await source.loadOwn(file, undefined, DIALECTS[engine]));
  return migrations.filter((migration) => migration !== undefined);
}

function pending(context: Context): Promise<Migration[]> {
  return withInventory(context, async (inventory) => {
    const { entries, repeatables, source, database } = inventory;
    const migrations: (Migration | undefined)[] = [];
    for (const { file, record } of entries)
      if (file && !record?.committed) migrations.push(await source.loadOwn(file, record, database.connection.dialect));
    for (const entry of repeatables) migrations.push(await dueRepeatable(inventory, entry));
    return migrations.filter((migration) => migration !== undefined);
  });
}

export async function lint(context: Context, { files, engine: named }: LintOptions = {}): Promise<LintResult> {
  const { config, emit } = context;
  const engine = named === undefined ? config.connection.engine : engineNamed(named, '--engine');
  const migrations = await (files
    ? given(context, files, engine)
    : named === undefined
      ? pending(context)
      : all(context, engine));
  for (const { file, up } of migrations)
    if (up.kind === 'code') emit({ type: 'notice', message: `${file} is code, whose queries cannot be read ahead.` });
  return { findings: migrations.flatMap((migration) => findingsOf(migration, engine, config)) };
}
