import type { Config } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { missingFileAdvice, partialMigrationError } from '../run/plan/advice.js';
import type { Entry } from '../run/plan/entries.js';
import { type Inventory, markModified, withInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { compareModels, type Difference } from './compare.js';
import { type Built, ownPartOf, withUnmadeAdditions } from './live-schema.js';
import { defaultSchemaOf, readModel } from './read.js';
import { onScratch, withReplay } from './replay.js';
import { runnerOf, withOneRunner, withoutRights } from './rights.js';
import { warnNotCovered } from './schema.js';
import { type ScratchServer, withScratchServer } from './scratch-server.js';
import { differsOnlyInCallForm } from './server-spelling.js';
import { toSql } from './to-sql.js';

export interface DriftResult {
  differences: Difference[];
}

/** The committed migrations, in the order that they were committed. */
export function committedFiles(entries: readonly Entry[]): MigrationFile[] {
  const files: MigrationFile[] = [];
  const inCommitOrder = (a: Entry, b: Entry): number =>
    Number(b.file?.baseline !== undefined) - Number(a.file?.baseline !== undefined) || a.position - b.position;
  for (const entry of entries.filter(({ state }) => state !== 'pending').sort(inCommitOrder)) {
    const { state, name, file } = entry;
    if (state === 'partial') throw partialMigrationError(entry);
    if (!file)
      throw new MilepostError(
        'MISSING',
        `${name} is committed but missing, so what the migrations build is not known.`,
        { file: name, hint: missingFileAdvice(entry) },
      );
    files.push(file);
  }
  return files;
}

async function committed(inventory: Inventory): Promise<Migration[]> {
  const { entries, source, database } = inventory;
  await markModified(inventory, entries);
  const migrations = await source.loadAll(committedFiles(entries), database.connection.dialect);
  for (const { name } of entries.filter(({ state }) => state === 'modified'))
    source.say('warning', `${name} was modified after it was committed, so the edit shows as drift.`);
  for (const entry of inventory.repeatables) {
    if (!entry.file || !entry.record?.committed) continue;
    if (await dueRepeatable(inventory, entry))
      source.say(
        'warning',
        entry.record.checksum
          ? `${entry.name} has changed since it last ran, so the edit shows as drift.`
          : `${entry.name} has not run since the last rollback, so what that removed shows as drift.`,
      );
    migrations.push(await source.load(entry.file, database.connection.dialect));
  }
  return migrations;
}

const WORDING = { expected: 'should be', extra: 'is not in the migrations' };

/** Gives the live schema as the scratch server prints it, if it can be built there. */
function respell(context: CommandContext, server: ScratchServer, live: SchemaModel): Promise<SchemaModel | undefined> {
  return withReplay(context, server, async (replay) => {
    const { ddl } = await catalogueFor(live.engine);
    await replay.applyScript({ text: toSql(withoutRights(live), ddl, replay.dialect.rules), file: 'the live schema' });
    return replay.read();
  }).catch((error: MilepostError) => {
    if (error.code === 'INTERRUPTED') throw error;
    const message =
      'The live schema cannot be built on the scratch server, so a difference may be only in how the two versions print it.';
    context.emit({ type: 'warning', message });
    return undefined;
  });
}

/** An extension's version is the server's affair, and another version of the server may store other facts. */
function mayBeDueToServers(difference: Difference, built: SchemaModel, isSameVersion: boolean): boolean {
  const { kind, object, actual } = difference;
  if (kind === 'version') return true;
  const isFingerprint = built.fingerprints.some((each) => each.kind === kind && labelOf(each) === object);
  return (
    !isSameVersion &&
    actual !== null &&
    (isFingerprint || kind === 'NOT NULL constraint' || differsOnlyInCallForm(difference))
  );
}

/** A live schema, with the name of the schema whose objects it gives without one. */
export interface Live {
  whole: SchemaModel;
  defaultSchema: string;
}

export async function readLive(connection: Connection, { migrationsTable, rights }: Config): Promise<Live> {
  return {
    whole: await readModel(connection, migrationsTable, {
      rights: rights ? 'all' : undefined,
      grantOrder: 'as-stored',
    }),
    defaultSchema: await defaultSchemaOf(connection),
  };
}

/** Lists how a live schema differs from what was built on a scratch database, and warns of what cannot be judged. */
export async function compareWithLive(
  context: CommandContext,
  server: ScratchServer,
  built: Built,
  { whole, defaultSchema }: Live,
): Promise<Difference[]> {
  const { isSameVersion } = server;
  const warn = (message: string): void => context.emit({ type: 'warning', message });
  const own = ownPartOf(whole, defaultSchema, built, context.config);
  const { live, extras: onPlatform } = withUnmadeAdditions(own.live, whole, built, server);
  const extras = [...own.extras, ...onPlatform];
  if (extras.length > 0) warn(`Only the live database has: ${extras.join(', ')}.`);
  warnNotCovered(context, live);
  const runners = [built.whole, whole].flatMap((model) => runnerOf(model) ?? []);
  const compare = (respelled?: SchemaModel): Difference[] =>
    compareModels(
      withOneRunner(built.own, runners, isSameVersion),
      withOneRunner(live, runners, isSameVersion),
      WORDING,
      respelled,
    );
  const found = compare();
  const all = found.length > 0 && !isSameVersion ? compare(await respell(context, server, live)) : found;
  const doubtful = all.filter((each) => mayBeDueToServers(each, built.own, isSameVersion));
  for (const { message } of doubtful) warn(`The ${message}, which may be due to the servers alone.`);
  return all.filter((each) => !doubtful.includes(each));
}

/** Compares the live schema, which it only reads, with what the committed migrations build. */
export async function drift(context: CommandContext): Promise<DriftResult> {
  const { migrations, live } = await withInventory(context, async (inventory) => ({
    migrations: await committed(inventory),
    live: await readLive(inventory.database.connection, context.config),
  }));
  return withScratchServer(context, async (server) => {
    const built = await withReplay(context, server, async (replay): Promise<Built> => {
      await replay.apply(migrations).catch(onScratch);
      return { ...(await replay.readToCompare()), platform: replay.platform };
    });
    return { differences: await compareWithLive(context, server, built, live) };
  });
}
