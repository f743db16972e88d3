import { isSetByProject } from '../config/layers.js';
import { migrationsFor } from '../migrations/baselines.js';
import { type GenerateOptions, type GenerateResult, prepareFile } from '../migrations/generate.js';
import type { Direction } from '../migrations/markers.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { MigrationSource } from '../run/plan/source.js';
import { readDatabaseState } from '../sample-rows/trial-database.js';
import type { Difference } from '../schema/compare.js';
import { findTable, inverseOf } from '../schema/renames.js';
import { derive, prove, proveOnNewDatabase, scriptOf } from '../scratch/derive.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { markOnRows } from './mark-changes.js';
import { lookalikes, markedRenames } from './marked-renames.js';
import { neededFromRepeatables } from './repeatables-first.js';
import { buildSchemaFile, differencesFromFile, readSchemaScript } from './schema-file.js';

/** If the migrations already build the schema file, no file is written, and `id`, `file` and `path` are null. */
export type DiffResult = { [K in keyof GenerateResult]: string | null } & {
  /** What the up loses, or may lose. */
  dataLoss: string[];
  /** With `check`, how the schema that the migrations build differs from the schema file. */
  differences?: Difference[];
};

const NO_FILE = { id: null, file: null, path: null, dataLoss: [] };

/**
 * Writes a migration that changes the schema which the existing migrations build into the one in the schema file. Its
 * up and its down are checked on a scratch database first.
 */
export async function generateDiff(
  context: CommandContext,
  name: string,
  options: GenerateOptions,
): Promise<DiffResult> {
  const { config, emit } = context;
  const write = options.check ? undefined : await prepareFile(config, name, options);
  const written = readSchemaScript(config);
  if (isSetByProject(config, 'migrationsDir') && !isSetByProject(config, 'schemaFile')) {
    const message = `The project ${config.project} has its own migrations, but shares ${written.file} with the others. Give it its own schemaFile.`;
    emit({ type: 'warning', message });
  }
  // The folder may be missing or empty, since this can be the project's first migration.
  const source = new MigrationSource(context, 'empty');
  const [versioned, { repeatables }] = [migrationsFor(source.folder, new Set()), source.folder];

  async function build(
    replay: Replay,
    files: readonly MigrationFile[] = [...versioned, ...repeatables],
  ): Promise<Migration[]> {
    const migrations = await source.loadAll(files, replay.dialect);
    await replay.apply(migrations).catch(onScratch);
    return migrations;
  }

  return withScratchServer(
    context,
    async (server) => {
      const { wanted, marks, rows } = await buildSchemaFile(context, server, written);
      const found = await withReplay(context, server, async (replay) => {
        await build(replay);
        const differences = await differencesFromFile(wanted, replay);
        if (!write) return { differences };
        const current = await replay.read('with-rights');
        // The rename marks are checked even if nothing differs. Marks that swap two columns of the same definition must
        // be refused, and the comparison cannot show such a swap.
        const renames = markedRenames(marks, current, wanted);
        if (differences.length === 0) return { differences };
        const up = await derive(replay, wanted, renames, 'up', config.rights ? 'as-in-target' : 'kept');
        const down = await derive(replay, current, inverseOf(renames), 'down', 'as-in-target');
        return { current, dialect: replay.dialect, up, down, renames };
      });
      if (!write || !found.up) return { ...NO_FILE, ...(options.check && { differences: found.differences }) };
      const { current, dialect, up, down } = found;
      const initialRows = rows.filter(
        ({ table }) => findTable(wanted, table) && !findTable(up.renamed, findTable(wanted, table) ?? table),
      );
      const upScript = (): Promise<string> => scriptOf([...up.changes, ...initialRows], dialect);
      if (repeatables.length > 0) {
        await withReplay(context, server, async (replay) => {
          await build(replay, versioned);
          if (!dialect.resolvesNamesLate)
            up.changes.unshift(...(await neededFromRepeatables(up.changes, current, await replay.read())));
          await proveOnNewDatabase(replay, await upScript(), () => build(replay, repeatables));
        });
      }
      const scripts = async (): Promise<Record<Direction, string>> => ({
        up: await upScript(),
        down: await scriptOf(down.changes, dialect),
      });
      const proven = await withReplay(context, server, async (replay) => {
        const sql = await scripts();
        const stateBefore = await readDatabaseState(replay, await build(replay), await replay.readParted());
        await prove(replay, sql.up, 'up', up.reached);
        const { whole: after } = await replay.readParted();
        await prove(replay, sql.down, 'down', current);
        return {
          stateBefore,
          after,
          migration: replay.migrationOf({ text: sql.up, file: 'the up' }, { text: sql.down, file: 'the down' }),
        };
      });
      if (proven.stateBefore.own.tables.length > 0)
        await markOnRows(context, server, {
          ...proven,
          changes: { up: up.changes, down: down.changes },
        });
      const dataLoss = up.changes.flatMap(({ loses = [] }) => loses);
      const warnings = [
        ...dataLoss.map((loss) => `The up loses data: ${loss}.`),
        ...up.changes.flatMap(({ cautions = [] }) => cautions.map((note) => `${note}.`)),
        ...lookalikes(up.renamed, wanted),
      ];
      for (const message of warnings) emit({ type: 'warning', message });
      return { ...write(await scripts()), dataLoss };
    },
    { product: 'same' },
  );
}
