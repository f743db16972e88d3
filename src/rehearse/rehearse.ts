// Replays the pending migrations on a scratch database, and weighs what they do by the size of the live tables.
import { ENGINES } from '../engines/engines.js';
import type { LiveChanges, Observation, TableSize, Work } from '../engines/schema/live-changes.js';
import { labelOf } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import { accepts } from '../migrations/allow-marks.js';
import { migrationsFor } from '../migrations/baselines.js';
import { changedSince } from '../migrations/changed-since.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { largeTableOf } from '../online/large-table.js';
import { planScripts, scriptOf } from '../online/plan-scripts.js';
import { RowSources } from '../online/row-sources.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { committedFiles } from '../run/plan/committed-files.js';
import { withInventory } from '../run/plan/inventory.js';
import { dueRepeatable } from '../run/plan/repeatables.js';
import { MigrationSource } from '../run/plan/source.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import { withScratchServer } from '../scratch/scratch-server.js';
import { lineOf, type Statement } from '../sql/script.js';
import { type Observer, watchedConnection } from './watched-connection.js';

export interface RehearseOptions {
  /** The number of rows from which a table is large. The default is the setting `largeTable`. */
  large?: number;
  /** Judge the migrations that were added or changed since this git ref, instead of the pending ones. */
  since?: string;
}

/** What one statement does to one table that was there before its migration. */
export interface RehearsedStatement {
  id: string;
  file: string;
  line: number | null;
  /** Null where not even the table is known. */
  table: string | null;
  /** The strongest lock that its transaction holds, in the engine's words. */
  lock: string | null;
  work: Work;
  /** Writes have to wait for the work, however small the table is. */
  blocks: boolean;
  /** The live table's estimated size. Null where that is not known. */
  rows: number | null;
  bytes: number | null;
  /** It blocks, and `commit --online` avoids that. */
  online: boolean;
  /** It blocks on a large table, and no mark accepts that. */
  fails: boolean;
  allowed: boolean;
  /** What it does, as words for people. */
  message: string;
}

export interface RehearseResult {
  statements: RehearsedStatement[];
}

interface Live {
  /** The migrations to replay, in order, each with whether it is still to run. */
  files: { file: MigrationFile; isPending: boolean }[];
  /** Undefined if the database does not answer. */
  sizes?: TableSize[];
}

const DOING: Record<Work, string> = {
  none: '',
  unknown: '',
  scan: 'scans it',
  index: 'builds an index',
  rewrite: 'rewrites it',
};

function readLive(context: CommandContext, liveChanges: LiveChanges, large: number): Promise<Live> {
  const as = (isPending: boolean) => (file: MigrationFile) => ({ file, isPending });
  return withInventory(context, async (inventory): Promise<Live> => {
    const { entries, repeatables, database } = inventory;
    const pending = entries.filter(({ state }) => state === 'pending' || state === 'partial');
    const committed = committedFiles(entries.filter((entry) => !pending.includes(entry)));
    const [current, due]: [MigrationFile[], MigrationFile[]] = [[], []];
    for (const entry of repeatables)
      if (entry.file) ((await dueRepeatable(inventory, entry)) ? due : current).push(entry.file);
    const files = [
      ...[...committed, ...current].map(as(false)),
      ...[...pending.flatMap(({ file }) => file ?? []), ...due].map(as(true)),
    ];
    return { files, sizes: await liveChanges.sizes(database.connection, large) };
  }).catch((error: MilepostError) => {
    if (error.code !== 'CONNECTION_FAILED') throw error;
    context.emit({
      type: 'warning',
      message: `${error.message}\nSo every migration counts as pending, and every table as large.`,
    });
    const { folder } = new MigrationSource(context);
    return { files: [...migrationsFor(folder, new Set()), ...folder.repeatables].map(as(true)) };
  });
}

function amount(value: number, units: readonly string[]): string {
  const step = Math.min(units.length - 1, Math.max(0, Math.floor(Math.log10(value || 1) / 3)));
  return `${Number((value / 1000 ** step).toPrecision(step > 0 ? 2 : 3))}${units[step]}`;
}

function describe({ table, work, blocks, doubt }: Observation, rows: number | null, bytes: number | null): string {
  if (work === 'unknown') return `is not known to be safe: ${doubt}`;
  const facts = [
    rows !== null && `${amount(rows, ['', ' k', ' M', ' G'])} row${rows === 1 ? '' : 's'}`,
    bytes && amount(bytes, [' B', ' kB', ' MB', ' GB', ' TB']),
  ].filter(Boolean);
  const sized = `${table && labelOf(table)}${facts.length > 0 ? ` (${facts.join(', ')})` : ''}`;
  if (!blocks)
    return work === 'none'
      ? `takes no longer as ${sized} grows`
      : `lets writes to ${sized} go on while it ${DOING[work]}`;
  const waiting = `blocks ${blocks.reads ? 'reads and writes' : 'writes'} on`;
  return blocks.on
    ? `${waiting} ${labelOf(blocks.on)} while it works through ${sized}`
    : `${waiting} ${sized} while it ${DOING[work]}`;
}

/** The statements that `commit --online` would run in a form that does not block, if all their tables were large. */
async function convertible(
  { run, dialect }: Replay,
  migration: Migration,
  liveChanges: LiveChanges,
): Promise<Set<Statement>> {
  const script = { ...scriptOf({ migration, action: migration.up }, dialect), isAllowed: () => false };
  if (script.statements.every(({ verb }) => verb === 'INSERT')) return new Set();
  const sizes = await liveChanges.sizes(run.connection);
  const [plan] = await planScripts(run, [script], { sizes, isLarge: async () => true }).catch(() => []);
  const isRefused = (statement: Statement): boolean =>
    plan?.refusals.some((refusal) => refusal.statement === statement) ?? false;
  // A statement that has no form yet is judged only in its turn, so nothing can be promised for it.
  const formed = plan?.substitutions.filter(({ parts, sendAs, decide }) => !decide || parts.length > 0 || sendAs) ?? [];
  const converted = formed.flatMap(({ first, last }) => script.statements.slice(first, last + 1));
  return new Set(converted.filter((statement) => !isRefused(statement)));
}

export async function rehearse(context: CommandContext, options: RehearseOptions = {}): Promise<RehearseResult> {
  const large = largeTableOf(options.large, context.config);
  const { liveChanges } = await ENGINES[context.config.connection.engine].loadLiveChanges();
  const source = new MigrationSource({ ...context, emit: () => {} });
  const isChanged = options.since === undefined ? undefined : changedSince(source.folder.path, options.since);
  const { files, sizes } = await readLive(context, liveChanges, large);
  const isJudged = ({ file, isPending }: Live['files'][number]): boolean => isChanged?.(file) ?? isPending;
  const statements: RehearsedStatement[] = [];
  const rowSources = new RowSources(sizes ?? []);
  if (!files.some(isJudged)) return { statements };

  function note(
    migration: Migration,
    online: ReadonlySet<Statement>,
    statement: Statement | undefined,
    observation: Observation,
  ): void {
    const table = observation.table ? labelOf(observation.table) : null;
    const sources = sizes && observation.table && rowSources.of(observation.table);
    const total = (key: 'rows' | 'bytes'): number | null =>
      sources?.every((size) => size[key] !== null) ? sources.reduce((sum, size) => sum + Number(size[key]), 0) : null;
    const [rows, bytes] = [total('rows'), total('bytes')];
    const [blocks, allowed] = [observation.blocks !== undefined, accepts(migration, 'blocking', statement)];
    const found = {
      id: migration.id,
      file: migration.file,
      line: (statement && lineOf(statement)) ?? null,
      table,
      lock: observation.lock ?? null,
      work: observation.work,
      blocks,
      rows,
      bytes,
    };
    const verdict = {
      online: blocks && statement !== undefined && online.has(statement),
      fails: blocks && !allowed && (rows === null || rows >= large),
      allowed,
    };
    const entry = { ...found, ...verdict, message: describe(observation, rows, bytes) };
    // Code may send the same query many times.
    if (migration.up.kind === 'sql' || !statements.some((each) => JSON.stringify(each) === JSON.stringify(entry)))
      statements.push(entry);
  }

  const observer: Observer = { report() {} };
  const watched = {
    ...context,
    wrapConnection: (connection: Parameters<typeof watchedConnection>[0]) => watchedConnection(connection, observer),
  };
  await withScratchServer(context, (server) =>
    withReplay(watched, server, async (replay) => {
      for (const each of files.slice(0, files.findLastIndex(isJudged) + 1)) {
        const migration = await source.load(each.file, replay.dialect);
        const { up } = migration;
        const online = isJudged(each) ? await convertible(replay, migration, liveChanges) : new Set<Statement>();
        let changedSchema = false;
        observer.report = (statement, observations) => {
          changedSchema ||= /^(ALTER|CREATE)$/.test(statement.verb);
          const original =
            (up.kind === 'sql' &&
              up.statements.find(({ offset, script }) => offset === statement.offset && script === statement.script)) ||
            statement;
          // An observation has a renamed table's new name, and weighs the rows that a table had before the statement.
          const renames = statement.verb === 'ALTER' && /\b(RENAME|SET\s+SCHEMA)\b/i.test(statement.text);
          if (renames) rowSources.note(statement);
          for (const observation of observations) note(migration, online, original, observation);
          if (!renames) rowSources.note(statement);
        };
        observer.watcher = isJudged(each) ? await liveChanges.watch(replay.run.connection) : undefined;
        await replay.apply([migration]).catch(onScratch);
        observer.watcher = undefined;
        if (
          isJudged(each) &&
          up.kind === 'code' &&
          !changedSchema &&
          /\b(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX)\b/i.test(up.text)
        )
          note(migration, online, undefined, {
            work: 'unknown',
            doubt: 'its code has a schema change that did not run on empty tables',
          });
      }
    }),
  );
  return { statements };
}
