import { setTimeout as sleep } from 'node:timers/promises';
import type { Row } from '../engines/connection.js';
import { join, misuse, type Sql, sql } from '../sql/tag.js';
import { parseDuration } from '../time/duration.js';
import { conditionOf, wholeNumber } from './criteria.js';
import { firstChanged } from './edits.js';
import type { Field } from './mapping.js';
import type { Reader } from './reader.js';
import type { Session } from './session.js';
import type { Snapshot } from './snapshot.js';
import { pack, unpack } from './stored-values.js';
import type { BatchOptions } from './types.js';

/** How far one walk has got. The history's `progress_state` holds these as JSON, by `<table> <nth walk of it>`. */
interface Checkpoint {
  last?: unknown[];
  done: number;
  finished?: true;
}

const ESTIMATE_AFTER_MS = 1000;

function after({ dialect }: Session, key: readonly Field[], last: readonly unknown[]): Sql {
  const ids = key.map(({ id }) => id);
  if (!dialect.scansToCompareRows) return sql`(${join(ids, ', ')}) > (${join(last, ', ')})`;
  const branch = (id: Sql, i: number): Sql =>
    join([...ids.slice(0, i).map((equal, j) => sql`${equal} = ${last[j]}`), sql`${id} > ${last[i]}`], ' AND ');
  return sql`(${join(ids.map(branch), ' OR ')})`;
}

/**
 * Gives a guess at the number of rows in all. With a number for a key it needs no count, which on a large table takes
 * long.
 */
async function estimator(
  session: Session,
  { mapping }: Reader,
  condition: Sql,
): Promise<(done: number, last: readonly unknown[]) => number> {
  const [first] = mapping.key as [Field];
  if (first.column.normalType !== 'integer') {
    const total = Number(
      (await session.send(sql`SELECT count(*) AS n FROM ${mapping.id} WHERE ${condition}`)).rows[0]?.n,
    );
    return (done) => Math.max(done, total);
  }
  const { rows } = await session.send(
    sql`SELECT (SELECT min(${first.id}) FROM ${mapping.id}) AS low, (SELECT max(${first.id}) FROM ${mapping.id}) AS high`,
  );
  const [low, high] = [Number(rows[0]?.low), Number(rows[0]?.high)];
  return (done, [last]) => Math.max(done, Math.round((done * (high - low + 1)) / (Number(last) - low + 1)) || 0);
}

export async function walk(
  session: Session,
  reader: Reader,
  options: BatchOptions,
  work: (rows: Row[]) => unknown,
): Promise<void> {
  const { channel } = session;
  const { mapping } = reader;
  const { size = 1000, where = {}, pause = 0 } = options;
  const { key } = mapping;
  const pauseMs = typeof pause === 'number' ? pause : parseDuration(pause);
  if (pauseMs === undefined) throw misuse(`pause must be milliseconds or a duration such as "200ms", not "${pause}".`);
  if (session.dialect.enumsCompareAsText && key.some(({ column }) => column.normalType === 'enum'))
    throw misuse(`"${mapping.name}" has an enum in its primary key, which sorts and compares in different orders.`);
  const condition = conditionOf(mapping, where);
  const tail = sql` ORDER BY ${join(
    key.map(({ id }) => id),
    ', ',
  )} LIMIT ${wholeNumber(size, 'size', 1)}`;
  const commits = !channel.inTransaction;
  const nth = (session.walks.get(mapping.name) ?? 0) + 1;
  if (commits) session.walks.set(mapping.name, nth);
  const name = `${mapping.name} ${nth}`;
  const stored = (): Record<string, Checkpoint> => JSON.parse(channel.checkpoint ?? '{}');
  let point: Checkpoint = (commits ? stored()[name] : undefined) ?? { done: 0 };
  if (point.done > 0 && !point.finished)
    channel.database.emit({
      type: 'notice',
      message: `${channel.migration} continues after ${point.done} rows of ${mapping.name}.`,
    });

  let hasSent = false;
  let unsaved: Snapshot | undefined;

  async function batch(): Promise<void> {
    const { last, done } = point;
    const rows = await reader.fetch(
      last ? sql`${condition} AND ${after(session, key, last.map(unpack))}` : condition,
      tail,
      options.with,
    );
    const end = key.map(({ column }) => rows.at(-1)?.stored[column.name]);
    const finished = rows.length < size || undefined;
    if (!finished && end.includes(null))
      throw misuse(`"${mapping.name}" has NULL in its primary key, so it cannot be walked.`);
    // Packed first, since the work may change a value in place.
    const next = { last: finished ? undefined : end.map(pack), done: done + rows.length, finished };
    const { queries } = channel;
    if (rows.length > 0) await channel.callBack(() => work(rows.map(({ object }) => object)));
    hasSent ||= channel.queries > queries;
    if (!hasSent) unsaved ??= firstChanged(mapping, rows);
    point = next;
  }

  const started = performance.now();
  let estimate: Awaited<ReturnType<typeof estimator>> | undefined;
  while (!point.finished) {
    await (commits
      ? channel.transaction(batch, { checkpoint: () => JSON.stringify({ ...stored(), [name]: point }) })
      : batch());
    if (!point.last) break;
    if (performance.now() - started > ESTIMATE_AFTER_MS) estimate ??= await estimator(session, reader, condition);
    if (estimate)
      channel.database.emit({
        type: 'progress',
        id: channel.migration,
        unit: 'row',
        done: point.done,
        total: estimate(point.done, point.last.map(unpack)),
      });
    if (pauseMs > 0) await sleep(pauseMs, undefined, { signal: channel.database.signal });
  }
  if (unsaved && !hasSent) session.unsaved.push(() => firstChanged(mapping, [unsaved as Snapshot]) && mapping.name);
}
