// Writes the SQL of a baseline from a live database, and checks on a scratch database that it reproduces the original.
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { grantLabel } from '../engines/schema/attributes.js';
import type { Fact } from '../engines/schema/beyond-model.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import { labelOf, membersOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { usage } from '../run/options.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import { matcher } from '../schema/left-alone.js';
import { readModel } from '../schema/read.js';
import { findTable } from '../schema/renames.js';
import { runnerOf, withOneRunner } from '../schema/rights.js';
import { uncoveredIn } from '../schema/schema.js';
import { compareWithLive, type Live, readLive } from '../scratch/compare-with-live.js';
import { type Replay, withReplay } from '../scratch/replay.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { didYouMean } from '../text/nearest.js';
import type { BaselineFile } from './baseline-file.js';
import { defaultsIn, setDefaults, withCorrectedRights } from './default-rights.js';
import { asStored, cannotReproduce, readRows, scriptOf } from './dump.js';
import { otherHistoryNotes } from './other-histories.js';
import { projectObjects, projectPublications } from './project-objects.js';
import { differingFacts, factsIn, notKeptNotes, tryBaseline } from './proof.js';
import { publicationsIn } from './publications.js';

interface LiveBaselineJob {
  context: CommandContext;
  server: ScratchServer;
  file: BaselineFile;
  /** The connection to the live database. */
  connection: Connection;
}

/** A baseline that has not yet been checked on a scratch database. */
interface Draft {
  sql: string;
  model: SchemaModel;
  platform?: SchemaModel;
  rows: Snapshot;
  /** The objects that are left out because they seem to belong to the platform. */
  leftOut: string[];
  /** Whether some publication includes tables that the baseline leaves out. */
  hasPartOfPublication: boolean;
}

function tablesNamed(model: SchemaModel, names: readonly string[]): Table[] {
  const labels = model.tables.map(labelOf);
  const named = names.map((name) => {
    const [own = '', schema] = name.split('.').reverse();
    const table = model.tables.find((each) => labelOf(each) === name) ?? findTable(model, { schema, name: own });
    if (!table) throw usage(`There is no table "${name}" to take rows from.`, didYouMean(name, labels));
    return table;
  });
  const isNamed = (table: Table): boolean =>
    named.includes(table) ||
    (table.options.partitionOf !== undefined &&
      model.tables.some((parent) => table.dependsOn.includes(`table ${labelOf(parent)}`) && isNamed(parent)));
  return model.tables.filter(isNamed);
}

async function draftOf(
  { context, connection }: LiveBaselineJob,
  replay: Replay,
  live: Live,
  named: string[],
): Promise<Draft> {
  const { config } = context;
  const { model, leftOut } = projectObjects(live, replay.platform, config);
  if (membersOf(model).length === model.extensions.length)
    throw usage(
      'This database has no table, so there is nothing to start from.',
      'Write a first migration with `migrate generate`.',
    );
  if (uncoveredIn(model).length > 0)
    throw Object.assign(cannotReproduce(uncoveredIn(model)), {
      hint: 'No file was written. To leave something out, name it in `ignore`, or make it in the file that `scratchSetup` names.',
    });
  const { rows: access } = await catalogueFor(model.engine);
  const tables = tablesNamed(model, named);
  const rows = await readRows(connection, tables);
  const state = await access.stateOf(connection, model, tables);
  const published = projectPublications(
    { live: await publicationsIn(connection), provided: await publicationsIn(replay.run.connection) },
    model,
    matcher(config.ignore ?? [], live.defaultSchema, false),
  );
  const contents = { ...(await asStored(connection, model)), rows, state, last: published.statements };
  return {
    sql: await scriptOf(contents, replay.dialect.rules),
    model,
    platform: replay.platform,
    rows,
    leftOut: [...leftOut, ...published.leftOut],
    hasPartOfPublication: published.leftOut.length > 0,
  };
}

/**
 * Returns the SQL with the REVOKE statements that it needs under default privileges. A new database may have default
 * privileges that were since removed from the live one, so a role that has any is assumed to have all.
 */
async function withExactRights(
  { context, server, file }: LiveBaselineJob,
  replay: Replay,
  live: Live,
  draft: Draft,
): Promise<string> {
  const { beyondModel } = await catalogueFor(live.whole.engine);
  const known = [live.whole, replay.platform].flatMap((model) => (model ? defaultsIn(model) : []));
  if (!context.config.rights || !beyondModel || (known.length === 0 && !replay.platform)) return draft.sql;
  await setDefaults(replay, beyondModel.widestDefaults(known));
  const before = (await replay.readParted()).whole;
  const runners = [before, live.whole].flatMap((model) => runnerOf(model) ?? []);
  const comparable = (model: SchemaModel): SchemaModel => withOneRunner(model, runners, server.isSameVersion);
  const labels = new Set([before, draft.model].flatMap((model) => comparable(model).grants ?? []).map(grantLabel));
  const grants = comparable(live.whole).grants?.filter((grant) => labels.has(grantLabel(grant)));
  const wanted = { ...comparable(draft.model), grants };
  const read = async (): Promise<SchemaModel> =>
    comparable((await readLive(replay.run.connection, context.config)).whole);
  return withCorrectedRights(replay, file, draft.sql, { read, wanted, plain: wanted });
}

/**
 * Returns warnings about the grants and owners that a baseline leaves out when `rights` is off, and about the objects
 * on which default privileges would restore a revoked right.
 */
async function rightsNotes(withRights: SchemaModel, { model, platform }: Draft): Promise<string[]> {
  const { ddl } = await catalogueFor(model.engine);
  const keys = new Set(creationOrder(model).map(({ key }) => key));
  const members = creationOrder(withRights).filter(({ key }) => keys.has(key));
  const names = [
    ...members.flatMap(({ object }) => (object.owner || object.grants?.length ? labelOf(object) : [])),
    ...(withRights.grants?.some(({ defaults }) => !defaults) ? ['the schema itself'] : []),
    ...(defaultsIn(withRights).length > 0 ? ['new objects (the default privileges)'] : []),
  ];
  const grants = [withRights, platform].flatMap((each) => (each ? defaultsIn(each) : []));
  const opened = members
    .filter((member) => ddl.undoDefaults?.(member, { ...withRights, grants }).length)
    .map(({ object }) => labelOf(object));
  return [
    ...noteOn(
      names,
      (list) => `The baseline leaves out the grants and owners of ${list}. To keep them, set \`rights: true\`.`,
    ),
    ...noteOn(
      opened,
      (list) =>
        `On a new database, default privileges will give rights that are revoked here on ${list}. To prevent that, set \`rights: true\`.`,
    ),
  ];
}

function noteOn(names: readonly string[], sentence: (list: string) => string): string[] {
  return names.length > 0 ? [sentence(names.join(', '))] : [];
}

/**
 * Runs the SQL on a scratch database, and throws if its schema or rows differ from the live ones. Returns the
 * differences that lie outside the schema model, which only cause a warning.
 */
async function prove(
  { context, server, file, connection }: LiveBaselineJob,
  live: Live,
  draft: Draft,
): Promise<string[]> {
  const natures: Fact['nature'][] = context.config.rights ? ['definition', 'right'] : ['definition'];
  const { facts, ...built } = await withReplay(context, server, async (replay) => {
    const changes = await tryBaseline(replay, file, draft.sql, draft.rows);
    if (changes.length > 0) throw cannotReproduce(changes.map(({ message }) => message));
    const { platform } = replay;
    return { ...(await replay.readToCompare()), platform, facts: await factsIn(replay.run.connection, natures) };
  });
  const differences = (await compareWithLive(context, server, built, live)).filter(
    ({ kind, object }) =>
      !(kind === 'publication' && draft.hasPartOfPublication) && !draft.leftOut.includes(`${kind} ${object}`),
  );
  if (differences.length > 0) throw cannotReproduce(differences.map(({ message }) => message));
  // A server of another version also has other versions of the extensions, so only the tables are compared there.
  const keys = creationOrder(draft.model).flatMap(({ kind, key }) =>
    kind === 'table' || server.isSameVersion ? key : [],
  );
  const own = (all: Fact[]): Fact[] => all.filter(({ of = '' }) => keys.includes(of));
  return differingFacts(own(await factsIn(connection, natures)), own(facts));
}

/** Gives the proven SQL, with the rows of the `named` tables, and the warnings about what it leaves out. */
export async function liveSql(job: LiveBaselineJob, named: string[]): Promise<{ sql: string; notes: string[] }> {
  const { context, server, connection } = job;
  const { config } = context;
  const live = await readLive(connection, config);
  const draft = await withReplay(context, server, async (replay) => {
    const first = await draftOf(job, replay, live, named);
    return { ...first, sql: await withExactRights(job, replay, live, first) };
  });
  const notKept = await prove(job, live, draft);
  const all = await readModel(connection, config.migrationsTable, { rights: 'readable', otherHistories: 'kept' });
  const notes = [
    ...(config.rights ? [] : await rightsNotes(all, draft)),
    ...noteOn(
      draft.leftOut,
      (list) =>
        `The baseline leaves these out as the platform's: ${list}. If one is yours, make it in a later migration.`,
    ),
    ...otherHistoryNotes({ all, live, own: draft.model }, config.ignore, context.emit),
    ...notKeptNotes(notKept),
  ];
  return { sql: draft.sql, notes };
}
