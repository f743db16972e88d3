// Writes the `schemaDump` file from a replay of the folder, and tells whether it is stale.
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, relative } from 'node:path';
import type { Config } from '../config/settings.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { asMilepostError, MilepostError, messageOf } from '../errors.js';
import { readText } from '../files/decode.js';
import { filesForNewDatabase } from '../migrations/baselines.js';
import { readFolder } from '../migrations/folder.js';
import { textFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { MigrationSource } from '../run/plan/source.js';
import { uncoveredIn, warnNotCovered } from '../schema/schema.js';
import { toSql } from '../schema/to-sql.js';
import { differencesFrom } from '../scratch/derive.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { differsOnlyInCallForm } from '../scratch/server-spelling.js';
import { listed } from '../text/phrases.js';
import { type Dump, dumpText, hashOf, readDump, type Stamp, withPlainLineEnds } from './dump-file.js';

export interface SchemaDumpResult {
  file: string;
  /** False if the file already had this content. */
  changed: boolean;
}

const WORDING = { expected: 'in the dump it is', extra: 'is not in the dump' };

function sourceHash({ migrationsDir, encoding, ignore, rights, platform, library }: Config, sql: string): string {
  const ups = filesForNewDatabase(readFolder(migrationsDir, 'empty', library?.name)).map(({ upFile }) =>
    withPlainLineEnds(readText(textFile(migrationsDir, upFile), encoding)),
  );
  return hashOf(ups, ignore, rights, platform, withPlainLineEnds(sql));
}

/** The schema of a replay, as its server prints it. */
async function print(config: Config, replay: Replay): Promise<{ model: SchemaModel; sql: string; stamp: Stamp }> {
  const model = await replay.read();
  const sql = toSql(model, (await catalogueFor(model.engine)).ddl, replay.dialect.rules);
  const { product, version } = replay.run.connection;
  const names = [
    ...model.tables.flatMap((table) => table.columns.map(({ name }) => `${labelOf(table)}.${name}`)),
    ...model.views.map(labelOf),
  ];
  const stamp = {
    server: hashOf(product, version, replay.server.like),
    source: sourceHash(config, sql),
    names: hashOf(names.map((name) => name.toLowerCase()).sort()),
  };
  return { model, sql, stamp };
}

/** Builds a dump on the replay's server, which then prints it in its own way. */
function build(config: Config, replay: Replay, text: string): Promise<SchemaModel> {
  // A replay's run carries the whole context of its command.
  const context = { ...(replay.run as Replay['run'] & CommandContext), config, wrapConnection: undefined };
  return withReplay(context, replay.server, async (other) => {
    await other.applyScript({ text, file: 'the dump' });
    return other.read();
  });
}

async function differencesOnThisServer(config: Config, replay: Replay, dump: Dump, sql: string): Promise<string[]> {
  // Both are built from their SQL, so that what a dump cannot hold is no difference.
  const [dumped, current] = [await build(config, replay, dump.sql), await build(config, replay, sql)];
  return differencesFrom(dumped, current, WORDING)
    .filter((each) => each.kind !== 'NOT NULL constraint' && !differsOnlyInCallForm(each))
    .map(({ message }) => message);
}

function firstChangedLine(dumped: string, current: string): string {
  const [before, now] = [dumped.split('\n'), current.split('\n')];
  const at = now.findIndex((line, i) => line !== before[i]);
  return at < 0 ? 'it has more than the migrations build' : `the first line that it lacks is: ${now[at]?.trim()}`;
}

/** Says how the dump is stale or missing. The replay must have had the whole folder applied. */
export async function staleDump(config: Config, replay: Replay): Promise<string | undefined> {
  if (config.schemaDump === undefined) return undefined;
  const name = `The schema dump ${basename(config.schemaDump)}`;
  const dump = readDump(config.schemaDump);
  if (!dump) return `${name} does not exist.`;
  const { sql, stamp } = await print(config, replay);
  if (dump.sql === withPlainLineEnds(sql)) return undefined;
  const isSameServer = dump.stamp?.server === stamp.server;
  const hasSameSource = dump.stamp?.source === sourceHash(config, dump.sql) && dump.stamp.names === stamp.names;
  if (hasSameSource && !isSameServer) return undefined;
  try {
    const differences = await differencesOnThisServer(config, replay, dump, sql);
    if (differences.length > 0) return `${name} is stale: ${listed(differences)}.`;
    // Another server, or another release of Milepost, may print the same schema differently.
    if (!isSameServer || hasSameSource) return undefined;
  } catch (error) {
    if (!(error instanceof MilepostError) || error.code === 'INTERRUPTED' || error.code === 'CONNECTION_FAILED')
      throw error;
    if (!isSameServer)
      return `${name} was not written from these migrations, and cannot be built on this server to compare it.`;
  }
  return `${name} is stale: ${firstChangedLine(dump.sql, withPlainLineEnds(sql))}`;
}

function dumpPath({ schemaDump, schemaFile, sources }: Config): string {
  if (schemaDump === undefined)
    throw new MilepostError('SETTINGS', 'No file is set for the schema dump.', {
      hint: "Name one in the config, such as schemaDump: 'database/dump.sql'.",
    });
  if (schemaDump === schemaFile && sources.schemaFile !== 'default')
    throw new MilepostError('SETTINGS', '`schemaDump` names the `schemaFile`, whose edits a dump would overwrite.', {
      hint: 'Give the dump a file of its own.',
    });
  return schemaDump;
}

async function write(context: CommandContext, otherServers: 'replace' | 'keep'): Promise<SchemaDumpResult> {
  const { config } = context;
  const file = dumpPath(config);
  // A mistyped folder must not leave an empty dump.
  const source = new MigrationSource(context, 'error');
  const { sql, stamp, printedBy } = await withScratchServer(context, (server) =>
    withReplay(context, server, async (replay) => {
      await replay.apply(await source.loadAll(filesForNewDatabase(source.folder), replay.dialect)).catch(onScratch);
      const printed = await print(config, replay);
      warnNotCovered(context, { ...printed.model, notCovered: uncoveredIn(printed.model) });
      const { product, version } = replay.run.connection;
      return { ...printed, printedBy: `${product} ${version}` };
    }),
  );
  const old = readDump(file);
  const hasSameSource = old?.stamp?.source === sourceHash(config, old?.sql ?? '') && old.stamp.names === stamp.names;
  const isKept = otherServers === 'keep' && old?.stamp?.server !== stamp.server;
  if (hasSameSource && (isKept || old.sql === withPlainLineEnds(sql))) return { file, changed: false };
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, dumpText(sql, stamp, printedBy));
  } catch (cause) {
    throw new MilepostError('SETTINGS', `The schema dump cannot be written: ${messageOf(cause)}`, { cause });
  }
  return { file, changed: true };
}

export function writeDump(context: CommandContext): Promise<SchemaDumpResult> {
  return write(context, 'replace');
}

/** Brings the dump up to date after `dev` or `reset`. Their own work is done by then, so a failure only warns. */
export async function refreshDump(context: CommandContext, ran: { migrations: readonly unknown[] }): Promise<void> {
  const { config, emit } = context;
  if (config.schemaDump === undefined) return;
  const shown = relative(config.cwd, config.schemaDump);
  try {
    const old = readDump(config.schemaDump);
    if (ran.migrations.length === 0 && old && old.stamp?.source === sourceHash(config, old.sql)) return;
    // The command has already given the folder's warnings.
    const { changed } = await write(
      { ...context, emit: (event) => void (event.type === 'warning' || emit(event)) },
      'keep',
    );
    if (changed) emit({ type: 'notice', message: `Updated the schema dump ${shown}.` });
  } catch (cause) {
    const { code, message, hint } = asMilepostError(cause);
    if (code === 'INTERRUPTED') throw cause;
    emit({
      type: 'warning',
      message: `The schema dump ${shown} was not updated. ${message}${hint ? `\n${hint}` : ''}`,
    });
  }
}
