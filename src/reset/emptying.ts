// What `reset` drops, and what it keeps.
import { catalogueFor } from '../engines/engines.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import type { Droppable } from '../engines/schema/databases.js';
import {
  keyOf,
  labelOf,
  mapMembers,
  membersOf,
  type Named,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Database } from '../run/history/database.js';
import { deleteRow } from '../run/history/row-changes.js';
import type { Step } from '../run/plan/step.js';
import { compareModels } from '../schema/compare.js';
import { matcher, withAdditions } from '../schema/left-alone.js';
import { defaultSchemaOf, readModel } from '../schema/read.js';
import { ownStatements } from '../sql/own-statements.js';
import { listed } from '../text/phrases.js';
import { schemaKeeper } from './schemas.js';

/** What `scratchSetup` makes, and what the migrations then build. */
export interface Platform {
  provided: SchemaModel;
  built: SchemaModel;
}

export interface Emptying {
  dropped: Droppable[];
  /** The part of the schema that must come through. */
  kept: SchemaModel;
  /** The schemas that are there afterwards. */
  keptSchemas: string[];
}

function refusal(reasons: readonly string[]): MilepostError {
  return new MilepostError(
    'UNSAFE_MIGRATION',
    `Something that reset keeps depends on something that it would drop: ${listed(reasons)}.`,
    {
      hint: 'Nothing was changed. Name both in `ignore`, or neither.',
    },
  );
}

/**
 * The tables with our columns are the histories of projects. The schemas after the first of a search path may be
 * shared with those.
 */
function assertNoOtherHistory({ config }: Database, whole: SchemaModel, dropped: readonly Droppable[]): void {
  const others = whole.tables.filter((table) =>
    ['file_hash', 'progress_state'].every((name) => table.columns.some((column) => column.name === name)),
  );
  const shared = config.connection.searchPath && dropped.find(({ schema }) => schema !== undefined);
  const other = others.find((table) => shared || dropped.some((each) => labelOf(each) === labelOf(table)));
  if (!other) return;
  throw new MilepostError(
    'FOREIGN_TABLE',
    `The table ${labelOf(other)} is the history of another project, ${shared ? `which may use ${labelOf(shared)}` : 'whose tables reset would drop'} too.`,
    {
      hint: `Nothing was changed. Name ${shared ? 'what they share' : "that table and that project's objects"} in \`ignore\`, or give each project a database of its own.`,
    },
  );
}

/** MariaDB lets a sequence go that a column's default draws from. */
function sequencesOf({ columns }: Table): string[] {
  return columns.flatMap((column) =>
    [...(column.default ?? '').matchAll(/nextval\((?:`[^`]*`\.)?`([^`]*)`\)/g)].map(([, name]) => `sequence ${name}`),
  );
}

/** A partition holds some of its parent's rows, so it stays or goes with its parent, whatever `ignore` says of it. */
function parentOf(named: Named, { tables }: SchemaModel): Named | undefined {
  const table = tables.find((each) => each.options.partitionOf && labelOf(each) === labelOf(named));
  return table && tables.find((each) => each.options.partitionBy && table.dependsOn.includes(keyOf('table', each)));
}

export async function planEmptying(
  database: Database,
  platform: Platform | undefined,
  steps: readonly Step[],
): Promise<Emptying> {
  const { connection, config, history } = database;
  const { databases, read } = await catalogueFor(connection.dialect.name);
  const whole = await readModel(connection, config.migrationsTable, { extent: 'readable' });
  const keepsSchema = schemaKeeper(
    whole.schemas.length > 0
      ? await readModel(connection, config.migrationsTable, { extent: 'readable', rights: 'readable' })
      : whole,
    steps,
  );
  const ownSchema = await defaultSchemaOf(connection);
  const isIgnored = matcher(config.ignore ?? [], ownSchema, connection.dialect.namesIgnoreCase);
  const { searchPath } = config.connection;
  const provided = platform?.provided;
  const bare = ({ schema, name }: Named): string => labelOf({ schema, name: name.replace(/\(.*/s, '') });
  const ofPlatform = new Set(provided ? [...membersOf(provided), ...provided.fingerprints].map(bare) : []);
  const ofMigrations = new Set(platform ? membersOf(platform.built).map(bare) : []);
  const isKept = (named: Named & { kind?: string; isGlobal?: boolean }): boolean => {
    const { schema = ownSchema, name, kind, isGlobal } = named;
    if (searchPath && (isGlobal || kind === 'extension' || !searchPath.includes(kind === 'schema' ? name : schema)))
      return true;
    if (kind === 'schema')
      return (
        ofPlatform.has(name) ||
        isIgnored({ schema: name, name: '' }) ||
        name === history.table.schema ||
        keepsSchema(name)
      );
    const isHistory =
      schema === history.table.schema && [history.table.name, `${history.table.name}_lock`].includes(name);
    const isInPlatformSchema = provided?.schemas.some((each) => each.name === schema) && !ofMigrations.has(bare(named));
    const isExtension = kind === 'extension' && (ofPlatform.has(name) || isIgnored({ name }));
    const parent = kind === 'table' ? parentOf(named, whole) : undefined;
    if (parent) return isKept({ ...parent, kind });
    return isHistory || isExtension || isIgnored(named) || ofPlatform.has(bare(named)) || Boolean(isInPlatformSchema);
  };
  const contents = await databases.contents(connection);
  const staying = contents.filter(isKept);
  const holdsKept = ({ kind, name }: Droppable): boolean =>
    kind === 'schema' && staying.some(({ schema }) => schema === name);
  const members = contents.filter((each) => !isKept(each) && !holdsKept(each));
  const all = await read(connection, 'tables');
  const isOwn = ({ schema = ownSchema, name }: Named): boolean =>
    schema === history.table.schema && name === history.table.name;
  assertNoOtherHistory(database, { ...all, tables: all.tables.filter((table) => !isOwn(table)) }, members);

  const going = new Set(members.map(bare));
  // The triggers and policies that migrations have put on the platform's tables are theirs to make again.
  const nothing = mapMembers(whole, () => undefined);
  const additions = platform
    ? (membersOf(withAdditions(nothing, whole, platform.built, platform.provided)) as SchemaObject[])
    : [];
  const kept = mapMembers(whole, (member, key) => {
    const { table } = member as SchemaObject;
    const isGoing = key.startsWith('extension ')
      ? members.some(({ kind, name }) => kind === 'extension' && name === member.name)
      : going.has(bare({ schema: member.schema, name: table ?? member.name }));
    return isGoing ||
      additions.includes(member as SchemaObject) ||
      !contents.some((each) => each.name === (table ?? member.name))
      ? undefined
      : member;
  });
  const keptKeys = new Set(creationOrder(kept).map(({ key }) => key));
  const reasons = creationOrder(kept).flatMap(({ key, kind, object }) =>
    [
      ...object.dependsOn,
      ...(kind === 'table' ? object.foreignKeys.map(({ references }) => keyOf('table', references)) : []),
      ...(kind === 'table' ? sequencesOf(object) : []),
    ]
      .filter((needed) => !keptKeys.has(needed) && going.has(needed.replace(/^(materialized )?\w+ |\(.*/gs, '')))
      .map((needed) => `${key} needs ${needed}`),
  );
  if (reasons.length > 0) throw refusal([...new Set(reasons)]);
  const first = additions.map(
    ({ schema, name, table, reference }): Droppable => ({
      kind: reference.split(' ')[0]?.toLowerCase() ?? '',
      schema,
      name,
      table,
      drop: `DROP ${reference}`,
    }),
  );
  return {
    dropped: [...first, ...members],
    kept: { ...kept, fingerprints: [], details: undefined },
    keptSchemas: contents.filter((each) => each.kind === 'schema' && !members.includes(each)).map(({ name }) => name),
  };
}

/** Drops what the plan says in a transaction, which is rolled back unless `work` commits it. */
export async function withEverythingDropped(
  { connection }: Database,
  { dropped }: Emptying,
  work: () => Promise<void>,
): Promise<void> {
  const { rows: access } = await catalogueFor(connection.dialect.name);
  const { beforeBegin, afterBegin } = access.relaxing([]);
  const send = (texts: readonly string[]): Promise<void> =>
    connection.execute(ownStatements(texts, connection.dialect));
  try {
    await send(beforeBegin);
    await connection.begin();
    await send([...afterBegin, ...dropped.map(({ drop }) => drop)]);
    await work();
  } finally {
    await connection.rollback().catch(() => {});
    await connection.reset().catch(() => {});
  }
}

/**
 * Drops what the plan says, and the rows of the history. Where the engine cannot do that in one transaction, the rows
 * go first, so that the history never claims a table that is gone.
 */
export async function empty(database: Database, emptying: Emptying): Promise<void> {
  const { connection, config, history, signal } = database;
  const { kept } = emptying;
  const isWhole = connection.can.transactionalSchema;
  const forgetting = (await history.read()).map(deleteRow);
  if (!isWhole && forgetting.length > 0) await history.write(forgetting);
  await withEverythingDropped(database, emptying, async () => {
    // The engine knows of more dependencies than the model does, and CASCADE has followed them.
    const after =
      isWhole && membersOf(kept).length > 0
        ? await readModel(connection, config.migrationsTable, { extent: 'readable' })
        : kept;
    const harmed = compareModels(kept, after, { expected: 'was', extra: '' }).filter(
      ({ expected }) => expected !== null,
    );
    if (harmed.length > 0) throw refusal(harmed.map(({ kind, object }) => `${kind} ${object}`));
    if (isWhole) signal.throwIfAborted();
    await history.write(isWhole ? forgetting : []);
  });
}
