// Compares a live schema with what a replay has built.
import type { Config } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { compareModels, type Difference } from '../schema/compare.js';
import { type Built, ownPartOf, withUnmadeAdditions } from '../schema/live-schema.js';
import { defaultSchemaOf, readModel } from '../schema/read.js';
import { runnerOf, withOneRunner, withoutRights } from '../schema/rights.js';
import { warnNotCovered } from '../schema/schema.js';
import { toSql } from '../schema/to-sql.js';
import { withReplay } from './replay.js';
import type { ScratchServer } from './scratch-server.js';
import { differsOnlyInCallForm } from './server-spelling.js';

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

export async function readLive(connection: Connection, { migrationsTable, rights, library }: Config): Promise<Live> {
  return {
    whole: await readModel(connection, migrationsTable, {
      library,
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
