import { isSetByProject } from '../config/layers.js';
import { migrationsFor } from '../migrations/folder.js';
import { type GenerateOptions, type GenerateResult, prepareFile } from '../migrations/generate.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { MigrationSource } from '../run/plan/source.js';
import { derive, isReached, prove, scriptOf } from './derive.js';
import { findTable, inverseOf, lookalikes, markedRenames } from './renames.js';
import { onScratch, type Replay, withReplay } from './replay.js';
import { parseSchemaFile, readSchemaScript } from './schema-file.js';
import { withScratchServer } from './scratch-server.js';

/** Without a difference there is no file, and these are null. */
export type DiffResult = { [K in keyof GenerateResult]: string | null } & {
  /** What the up loses, or may lose. */
  dataLoss: string[];
};

/** Writes the migration from what the folder's migrations build to the schema file, once it is proven both ways. */
export async function generateDiff(
  context: CommandContext,
  name: string,
  options: GenerateOptions,
): Promise<DiffResult> {
  const { config, emit } = context;
  const write = prepareFile(config, name, options);
  const written = readSchemaScript(config);
  if (isSetByProject(config, 'migrationsDir') && !isSetByProject(config, 'schemaFile')) {
    const message = `The project ${config.project} has its own migrations, but shares ${written.file} with the others. Give it its own schemaFile.`;
    emit({ type: 'warning', message });
  }
  // Like `generate` itself, it may write the folder's first file.
  const source = new MigrationSource(context, 'empty');
  const files = [...migrationsFor(source.folder, new Set()), ...source.folder.repeatables];

  async function build(replay: Replay): Promise<void> {
    const migrations = [];
    for (const file of files) migrations.push(await source.load(file, replay.run.connection.dialect));
    await replay.apply(migrations).catch(onScratch);
  }

  return withScratchServer(context, async (server) => {
    const { wanted, marks, rows } = await withReplay(context, server, async (replay) => {
      const file = parseSchemaFile(written, config, replay.run.connection.dialect);
      await replay.applyScript(file.script).catch(onScratch);
      return { ...file, wanted: await replay.read() };
    });
    const found = await withReplay(context, server, async (replay) => {
      await build(replay);
      const current = await replay.read();
      if (isReached(current, wanted)) return undefined;
      const renames = markedRenames(marks, current, wanted);
      return {
        current,
        dialect: replay.dialect,
        up: await derive(replay, wanted, renames, 'up'),
        down: await derive(replay, current, inverseOf(renames), 'down'),
      };
    });
    if (!found) return { id: null, file: null, path: null, dataLoss: [] };
    const { current, dialect, up, down } = found;
    const initialRows = rows.filter(
      ({ table }) => findTable(wanted, table) && !findTable(up.renamed, findTable(wanted, table) ?? table),
    );
    const sql = {
      up: await scriptOf([...up.changes, ...initialRows], dialect),
      down: await scriptOf(down.changes, dialect),
    };
    await withReplay(context, server, async (replay) => {
      await build(replay);
      await prove(replay, sql.up, 'up', wanted);
      await prove(replay, sql.down, 'down', current);
    });
    const dataLoss = up.changes.flatMap(({ loses = [] }) => loses);
    const warnings = [
      ...dataLoss.map((loss) => `The up loses data: ${loss}.`),
      ...up.changes.flatMap(({ cautions = [] }) => cautions.map((note) => `${note}.`)),
      ...lookalikes(up.renamed, wanted),
    ];
    for (const message of warnings) emit({ type: 'warning', message });
    return { ...write(sql), dataLoss };
  });
}
