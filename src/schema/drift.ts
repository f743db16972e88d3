import { catalogueFor } from '../engines/engines.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import { fingerprintLabel } from '../engines/schema/fingerprint.js';
import { labelOf, mapMembers, type Named, type SchemaModel, type SchemaObject } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { missingFileAdvice, partialMigrationError } from '../run/plan/advice.js';
import { type Inventory, markModified, withInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { compareModels, type Difference } from './compare.js';
import { schemaOfExtension, withAdditions, withoutIgnored, withoutPlatform } from './left-alone.js';
import { defaultSchemaOf, readModel, withinSchemas } from './read.js';
import { onScratch, withReplay } from './replay.js';
import { runnerOf, withOneRunner, withoutRights } from './rights.js';
import { warnNotCovered } from './schema.js';
import { type ScratchServer, withScratchServer } from './scratch-server.js';
import { toSql } from './to-sql.js';

export interface DriftResult {
  differences: Difference[];
}

/** The committed migrations, in the order that they were committed. */
async function committed(inventory: Inventory): Promise<Migration[]> {
  const { entries, source, database } = inventory;
  await markModified(inventory, entries);
  const migrations: Migration[] = [];
  for (const entry of entries.filter(({ state }) => state !== 'pending').sort((a, b) => a.position - b.position)) {
    const { state, name, file } = entry;
    if (state === 'partial') throw partialMigrationError(entry);
    if (!file)
      throw new MilepostError(
        'MISSING',
        `${name} is committed but missing, so what the migrations build is not known.`,
        { file: name, hint: missingFileAdvice(entry) },
      );
    if (state === 'modified')
      source.say('warning', `${name} was modified after it was committed, so the edit shows as drift.`);
    migrations.push(await source.load(file, database.connection.dialect));
  }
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

/** Leaves out what only the live schema has, where that is the platform's or gets no more than a warning. */
function withoutExtras(
  live: SchemaModel,
  built: SchemaModel,
  platform: SchemaModel | undefined,
  warn: (label: string) => void,
): SchemaModel {
  const builtKeys = new Set(creationOrder(built).map(({ key }) => key));
  const isPlatforms = ({ schema }: Named): boolean => platform?.schemas.some(({ name }) => name === schema) ?? false;
  const rest = mapMembers(live, (member, key) => {
    if (builtKeys.has(key)) return member;
    if (key.startsWith('event ')) warn(key);
    const place = key.startsWith('extension ')
      ? { name: '', schema: schemaOfExtension(member as SchemaObject) }
      : member;
    return key.startsWith('event ') || isPlatforms(place) ? undefined : member;
  });
  const builtLabels = new Set(built.fingerprints.map(fingerprintLabel));
  const fingerprints = live.fingerprints.filter((each) => {
    if (builtLabels.has(fingerprintLabel(each))) return true;
    if (each.whenExtra === 'warn' && !isPlatforms(each)) warn(fingerprintLabel(each));
    return !each.whenExtra && !isPlatforms(each);
  });
  return { ...rest, fingerprints };
}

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

/** Compares the live schema, which it only reads, with what the committed migrations build. */
export async function drift(context: CommandContext): Promise<DriftResult> {
  const { migrationsTable, connection, rights, ignore } = context.config;
  const warn = (message: string): void => context.emit({ type: 'warning', message });
  const [migrations, whole, defaultSchema] = await withInventory(context, async (inventory) => {
    const target = inventory.database.connection;
    return [
      await committed(inventory),
      await readModel(target, migrationsTable, { rights: rights ? 'all' : undefined }),
      await defaultSchemaOf(target),
    ] as const;
  });
  return withScratchServer(context, async (server) => {
    const {
      own: replayed,
      whole: replayedWhole,
      platform,
      runner,
    } = await withReplay(context, server, async (replay) => {
      await replay.apply(migrations).catch(onScratch);
      return { ...(await replay.readToCompare()), platform: replay.platform, runner: replay.runner };
    });
    let live = withoutIgnored(platform ? withoutPlatform(whole, platform) : whole, ignore, defaultSchema).own;
    if (platform) live = withAdditions(live, whole, replayedWhole, platform);
    // A tenant answers for its own schema and for those that its migrations make, not for the rest of the database.
    if (connection.searchPath) {
      const extensions = live.extensions.filter(({ name }) => replayed.extensions.some((made) => made.name === name));
      live = {
        ...withinSchemas(
          live,
          replayed.schemas.map(({ name }) => name),
        ),
        extensions,
      };
    }
    const extras: string[] = [];
    live = withoutExtras(live, replayed, platform, (label) => extras.push(label));
    if (extras.length > 0) warn(`Only the live database has: ${extras.join(', ')}.`);
    warnNotCovered(context, live);
    const runners = [runner, runnerOf(whole)].filter((name) => name !== undefined);
    const [built, found] = [replayed, live].map((model) => withOneRunner(model, runners, server.isSameVersion)) as [
      SchemaModel,
      SchemaModel,
    ];
    const all = compareModels(built, found, WORDING);
    const respelled = all.length > 0 && !server.isSameVersion ? await respell(context, server, live) : undefined;
    const isFingerprint = ({ kind, object }: Difference): boolean =>
      built.fingerprints.some((each) => each.kind === kind && labelOf(each) === object);
    // An extension's version is the server's affair, and another version of the server may store other facts.
    const isDoubtful = (each: Difference): boolean =>
      each.kind === 'version' ||
      (!server.isSameVersion && each.actual !== null && (isFingerprint(each) || each.kind === 'NOT NULL constraint'));
    const differences = respelled ? compareModels(built, found, WORDING, respelled) : all;
    for (const { message } of differences.filter(isDoubtful))
      warn(`The ${message}, which may be due to the servers alone.`);
    return { differences: differences.filter((each) => !isDoubtful(each)) };
  });
}
