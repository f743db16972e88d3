// Watches migrations run on a scratch database, and notes what each statement does to the tables that were there.
import type { Connection } from '../engines/connection.js';
import type { LiveChanges, Observation, TableSize, Work } from '../engines/schema/live-changes.js';
import { labelOf } from '../engines/schema/model.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { planScripts, scriptOf } from '../online/plan-scripts.js';
import { RowSources } from '../online/row-sources.js';
import type { Replay } from '../scratch/replay.js';
import { lineOfRunning, type Statement } from '../sql/script.js';
import { type Observer, watchedConnection } from './watched-connection.js';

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

/** A statement that a migration has run. For code, `line` is that of the call which sent it. */
export interface Sighting {
  /** Undefined for a doubt about the migration as a whole. */
  statement?: Statement;
  line: number | null;
  effects: RehearsedStatement[];
}

const DOING: Record<Work, string> = {
  none: '',
  unknown: '',
  scan: 'scans it',
  index: 'builds an index',
  rewrite: 'rewrites it',
};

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

export class Rehearsal {
  private readonly observer: Observer = { report() {} };
  private rowSources?: RowSources;
  private large = 0;

  constructor(private readonly liveChanges: LiveChanges) {}

  /** The replay's connection has to be used through this. */
  readonly wrapConnection = (connection: Connection): Connection => watchedConnection(connection, this.observer);

  /** Gives the sizes that the tables have before the next watched migration. Without them, every table is large. */
  weighBy(sizes: readonly TableSize[], large: number): void {
    [this.rowSources, this.large] = [new RowSources(sizes), large];
  }

  private effectOf(
    migration: Migration,
    { statement, line }: Omit<Sighting, 'effects'>,
    observation: Observation,
    isConvertible: boolean,
  ): RehearsedStatement {
    const sources = observation.table && this.rowSources?.of(observation.table);
    const total = (key: 'rows' | 'bytes'): number | null =>
      sources?.every((size) => size[key] !== null) ? sources.reduce((sum, size) => sum + Number(size[key]), 0) : null;
    const [rows, bytes] = [total('rows'), total('bytes')];
    const [blocks, allowed] = [observation.blocks !== undefined, accepts(migration, 'blocking', statement)];
    return {
      id: migration.id,
      file: migration.file,
      line,
      table: observation.table ? labelOf(observation.table) : null,
      lock: observation.lock ?? null,
      work: observation.work,
      blocks,
      rows,
      bytes,
      online: blocks && isConvertible,
      fails: blocks && !allowed && (rows === null || rows >= this.large),
      allowed,
      message: describe(observation, rows, bytes),
    };
  }

  /** Watches while `runUp` applies the migration. `sightings` has the statements that succeeded, in order. */
  async watch<T>(
    replay: Replay,
    migration: Migration,
    runUp: () => Promise<T>,
  ): Promise<{ outcome: T; sightings: Sighting[] }> {
    const { observer, liveChanges } = this;
    const { up } = migration;
    const online = await convertible(replay, migration, liveChanges);
    const written = up.kind === 'sql' ? up.statements : [];
    const sightings: Sighting[] = [];
    const seen = new Set<string | undefined>();
    observer.report = (sent, observations) => {
      // The watcher's own queries pass through the same connection, and come from no module.
      if (up.kind === 'code' && sent.script.moduleSource === undefined) return;
      const statement = written.find(({ offset, script }) => offset === sent.offset && script === sent.script) ?? sent;
      const place = { statement, line: lineOfRunning(statement) ?? null };
      // An observation has a renamed table's new name, and weighs the rows that a table had before the statement.
      const renames = sent.verb === 'ALTER' && /\b(RENAME|SET\s+SCHEMA)\b/i.test(sent.text);
      if (renames) this.rowSources?.note(sent);
      const effects = observations.map((each) => this.effectOf(migration, place, each, online.has(statement)));
      // Code may send the same query many times.
      const keys = effects.map((each) => JSON.stringify(each));
      sightings.push({ ...place, effects: effects.filter((_, i) => up.kind === 'sql' || !seen.has(keys[i])) });
      for (const key of keys) seen.add(key);
      if (!renames) this.rowSources?.note(sent);
    };
    observer.watcher = await liveChanges.watch(replay.run.connection);
    const outcome = await runUp().finally(() => {
      observer.watcher = undefined;
    });
    const changedSchema = sightings.some(({ statement }) => /^(ALTER|CREATE)$/.test(statement?.verb ?? ''));
    if (up.kind === 'code' && !changedSchema && /\b(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX)\b/i.test(up.text)) {
      const doubt = 'its code has a schema change that did not run on empty tables';
      const effects = [this.effectOf(migration, { line: null }, { work: 'unknown', doubt }, false)];
      sightings.push({ line: null, effects });
    }
    return { outcome, sightings };
  }
}
