// A statement blocks if it scans, indexes or rewrites a table that was there before, while its transaction holds SHARE
// or a stronger lock on one.
import { isOpaque } from '../../../sql/opaque.js';
import { mentionsName } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { type Observation, type Watched, type Watcher, WORKS, type Work } from '../../schema/live-changes.js';
import type { Named } from '../../schema/model.js';
import { onlyInserts, QUERY_VERBS, scannedBy } from './plans.js';
import {
  isHeldUp,
  MODES,
  type Relation,
  type Relations,
  readRelations,
  strongestLock,
  workBetween,
} from './relations.js';

const CHANGES_TABLES = /\b(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX|REINDEX|CLUSTER|EXECUTE)\b/i;
const MAY_CHECK_ROWS = /\b(CHECK|NOT\s+NULL|FOREIGN|REFERENCES|TYPE|UNIQUE|PRIMARY)\b/i;

/** A statement that no transaction may hold has let go of its locks by the end, but they follow from what it did. */
function withLocksOf({ statement }: Watched, after: Relations, work: ReadonlyMap<string, Work>): void {
  for (const relation of after.values()) {
    const kind = work.get(relation.oid);
    const isConcurrent = /\bCONCURRENTLY\b/i.test(statement.text) && !isOpaque(statement);
    if (isConcurrent && (kind || mentionsName(statement.text, relation.name)))
      relation.locks = ['ShareUpdateExclusive'];
    else if (kind) relation.locks = [kind === 'index' ? 'Share' : 'AccessExclusive'];
  }
}

async function workOf(
  connection: Connection,
  watched: Watched,
  before: Relations,
  existing: ReadonlySet<string>,
): Promise<[Relations, Map<string, Work>]> {
  const { statement, query, inTransaction } = watched;
  const { verb, text } = statement;
  const isQuery = inTransaction && QUERY_VERBS.includes(verb);
  // Code that reads with a limit tends to go on until it has read everything.
  const planned = isQuery
    ? await scannedBy(connection, query ?? { parts: [text], values: [] }, query ? 'repeat' : 'count').catch(
        () => undefined,
      )
    : undefined;
  const runsQueries = isQuery || isOpaque(statement);
  if (runsQueries && inTransaction) await connection.administer('SET LOCAL enable_seqscan = off');
  await watched.send();
  if (runsQueries && inTransaction) await connection.administer('SET LOCAL enable_seqscan = DEFAULT');
  const after = await readRelations(connection, 'own');
  const work = workBetween(before, after, runsQueries ? 'sequential' : 'any');
  for (const { oid, name, schema } of after.values()) {
    const isPlanned = planned?.some((each) => each.name === name && each.schema === schema);
    if (isPlanned && !work.has(oid)) work.set(oid, 'scan');
    // Outside a transaction the counts of scans start again at any moment.
    if (!inTransaction && work.get(oid) === 'scan') work.delete(oid);
    const isEmptied = verb === 'TRUNCATE' || (runsQueries && /\bTRUNCATE\b/i.test(text) && !/\bALTER\b/i.test(text));
    if (!existing.has(oid) || (isEmptied && work.get(oid) === 'rewrite')) work.delete(oid);
  }
  if (!inTransaction) withLocksOf(watched, after, work);
  return [after, work];
}

/** What may have been hidden, where nothing was seen to block. */
function doubtIn(
  { statement, inTransaction }: Watched,
  before: Relations,
  touched: readonly Relation[],
  after: Relations,
): string | undefined {
  const { verb, text } = statement;
  const wasRead = ({ oid, scans, indexScans }: Relation): boolean =>
    scans + indexScans > (before.get(oid)?.scans ?? 0) + (before.get(oid)?.indexScans ?? 0);
  if (isOpaque(statement) && !inTransaction) return 'it commits by itself, so its locks cannot be seen';
  if (verb === 'DO' && touched.some(wasRead) && (CHANGES_TABLES.test(text) || touched.some(isHeldUp)))
    return 'what it does may depend on rows, and the tables are empty here';
  const isChildless = ({ oid, kind }: Relation): boolean =>
    kind === 'p' && ![...after.values()].some(({ parent }) => parent === oid);
  return verb === 'ALTER' && MAY_CHECK_ROWS.test(text) && touched.some(isChildless)
    ? 'the migrations give this table no partition to watch'
    : undefined;
}

export async function watch(connection: Connection): Promise<Watcher> {
  const existing = new Set((await readRelations(connection, 'own')).keys());
  // The migration may change its search path.
  const ownSchema = (await connection.select('SELECT current_schema() AS name')).rows[0]?.name;
  const nameOf = ({ schema, name }: Relation): Named => ({ schema: schema === ownSchema ? undefined : schema, name });
  return async (watched) => {
    const { statement } = watched;
    if (onlyInserts(statement) || (statement.effect !== 'plain' && statement.effect !== 'standalone'))
      return watched.send().then(() => []);
    const before = await readRelations(connection, 'own');
    const [after, work] = await workOf(connection, watched, before, existing);
    const old = [...after.values()].filter(({ oid }) => existing.has(oid));
    const isNamed = ({ name }: Relation): boolean => mentionsName(statement.text, name);
    // The work on partitions counts for the table that the statement names.
    for (const [oid, kind] of [...work]) {
      let owner = after.get(oid) as Relation;
      for (let above = after.get(owner.parent ?? ''); above && !isNamed(owner); above = after.get(above.parent ?? ''))
        if (isNamed(above)) owner = above;
      if (owner.oid === oid || !existing.has(owner.oid) || (isHeldUp(after.get(oid) as Relation) && !isHeldUp(owner)))
        continue;
      work.delete(oid);
      if (WORKS.indexOf(kind) > WORKS.indexOf(work.get(owner.oid) ?? 'none')) work.set(owner.oid, kind);
    }
    const held = old.filter(isHeldUp).sort((a, b) => strongestLock(b) - strongestLock(a));
    const isNewlyLocked = (relation: Relation): boolean =>
      strongestLock(relation) > strongestLock(before.get(relation.oid) ?? relation);
    const touched = old.filter(
      (relation) =>
        work.has(relation.oid) ||
        (relation.locks.length > 0 && (isNamed(relation) || (isNewlyLocked(relation) && !relation.parent))),
    );
    const observations = touched.map((relation): Observation => {
      const kind = work.get(relation.oid) ?? 'none';
      const waiting = kind === 'none' ? undefined : isHeldUp(relation) ? relation : held[0];
      return {
        table: nameOf(relation),
        lock: MODES[strongestLock(waiting ?? relation)]?.replace(/\B[A-Z]/g, ' $&').toUpperCase(),
        work: kind,
        blocks: waiting && {
          reads: waiting.locks.includes('AccessExclusive'),
          on: waiting === relation ? undefined : nameOf(waiting),
        },
      };
    });
    if (statement.verb === 'TRUNCATE')
      for (const { oid, file } of old) if (file !== before.get(oid)?.file) existing.delete(oid);
    const doubt = observations.some(({ blocks }) => blocks) ? undefined : doubtIn(watched, before, touched, after);
    const worked = observations.filter((each) => each.work !== 'none');
    if (doubt) return [{ ...observations[0], work: 'unknown', doubt }];
    const strongest = touched.reduce(
      (best, each, i) => (strongestLock(each) > strongestLock(touched[best] as Relation) ? i : best),
      0,
    );
    return worked.length > 0 ? worked : observations.slice(strongest, strongest + 1);
  };
}
