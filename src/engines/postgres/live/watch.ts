// A statement blocks if it scans, indexes or rewrites a table that was there before, while its transaction holds SHARE
// or a stronger lock on one.
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import { operationOf } from '../../../sql/statements/read.js';
import { mentionsName, shapeOf, tokensOf } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { type Observation, type Watched, type Watcher, WORKS, type Work } from '../../schema/live-changes.js';
import type { Named } from '../../schema/model.js';
import { scannedBy } from './query-plans.js';
import {
  isBlocked,
  MODES,
  type Relation,
  type Relations,
  readRelations,
  strongestLock,
  workBetween,
} from './relations.js';
import { checksRows, hasQueryPlan, isConcurrent, onlyInserts } from './traits.js';

const CHANGES_TABLES = /\b(ALTER\s+TABLE|CREATE\s+(UNIQUE\s+)?INDEX|REINDEX|CLUSTER|EXECUTE)\b/i;
/** These do no work on a table. Some must come before a transaction's first query, and some run after it has failed. */
const UNWATCHED = /^(SET(?! CONSTRAINTS)|RESET|SHOW|NOTIFY|CHECKPOINT|SAVEPOINT|RELEASE|ROLLBACK)\b/;
/** These are watched, although the server does not count them as a transaction's first query. */
const TAKES_NO_SNAPSHOT = /^(LOCK|SET CONSTRAINTS)\b/;
const SETS_ISOLATION = /^SET (LOCAL |SESSION )?TRANSACTION(_ISOLATION|_DEFERRABLE)?\b/;

/** A statement outside a transaction has released its locks when it ends, so they are inferred from its work. */
function inferLocks({ statement }: Watched, after: Relations, work: ReadonlyMap<string, Work>): void {
  const allowsWrites = isConcurrent(operationOf(statement));
  for (const relation of after.values()) {
    const kind = work.get(relation.oid);
    if (allowsWrites && (kind || mentionsName(statement.text, relation.name)))
      relation.locks = ['ShareUpdateExclusive'];
    else if (kind) relation.locks = [kind === 'index' ? 'Share' : 'AccessExclusive'];
  }
}

/** Sends the statement. Gives the tables as it has left them, and its work on each existing one. */
async function sendAndMeasure(
  connection: Connection,
  watched: Watched,
  before: Relations,
  existing: ReadonlySet<string>,
): Promise<[Relations, Map<string, Work>]> {
  const { statement, query, inTransaction } = watched;
  const { verb, text } = statement;
  const isQuery = inTransaction && hasQueryPlan(statement, operationOf(statement));
  // Code usually repeats a query with a LIMIT until it has read every row.
  const planned = isQuery
    ? await scannedBy(connection, query ?? { parts: [text], values: [] }, query ? 'repeatedly' : 'once').catch(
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
    // Outside a transaction the server may reset its counts of scans at any moment.
    if (!inTransaction && work.get(oid) === 'scan') work.delete(oid);
    const isEmptied = verb === 'TRUNCATE' || (runsQueries && /\bTRUNCATE\b/i.test(text) && !/\bALTER\b/i.test(text));
    if (!existing.has(oid) || (isEmptied && work.get(oid) === 'rewrite')) work.delete(oid);
  }
  if (!inTransaction) inferLocks(watched, after, work);
  return [after, work];
}

/** Says why a statement that was not seen to block may still do so on the live database. */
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
  if (verb === 'DO' && touched.some(wasRead) && (CHANGES_TABLES.test(text) || touched.some(isBlocked)))
    return 'what it does may depend on rows, and the tables are empty here';
  const isChildless = ({ oid, kind }: Relation): boolean =>
    kind === 'p' && ![...after.values()].some(({ parent }) => parent === oid);
  const operation = operationOf(statement);
  return operation.kind === 'alter-table' && operation.actions.some(checksRows) && touched.some(isChildless)
    ? 'the migrations give this table no partition to watch'
    : undefined;
}

/** Counts the work on partitions as work on the partitioned table that the statement names. */
function moveWorkToParents(
  { text }: Statement,
  work: Map<string, Work>,
  after: Relations,
  existing: ReadonlySet<string>,
): void {
  const namedAncestor = (relation?: Relation): Relation | undefined =>
    !relation || mentionsName(text, relation.name) ? relation : namedAncestor(after.get(relation.parent ?? ''));
  for (const [oid, kind] of [...work]) {
    const partition = after.get(oid) as Relation;
    const owner = namedAncestor(partition) ?? partition;
    if (owner === partition || !existing.has(owner.oid) || (isBlocked(partition) && !isBlocked(owner))) continue;
    work.delete(oid);
    if (WORKS.indexOf(kind) > WORKS.indexOf(work.get(owner.oid) ?? 'none')) work.set(owner.oid, kind);
  }
}

/** `blocked` is the table that waits for this work if the table itself is not blocked. */
function observationOf(relation: Relation, work: Work, blocked: Relation | undefined, ownSchema: unknown): Observation {
  const nameOf = ({ schema, name }: Relation): Named => ({ schema: schema === ownSchema ? undefined : schema, name });
  const waiting = work === 'none' ? undefined : isBlocked(relation) ? relation : blocked;
  return {
    table: nameOf(relation),
    lock: MODES[strongestLock(waiting ?? relation)]?.replace(/\B[A-Z]/g, ' $&').toUpperCase(),
    work,
    blocks: waiting && {
      reads: waiting.locks.includes('AccessExclusive'),
      on: waiting === relation ? undefined : nameOf(waiting),
    },
  };
}

function strongestLockFirst(relations: readonly Relation[]): Relation[] {
  return relations.toSorted((a, b) => strongestLock(b) - strongestLock(a));
}

async function observe(
  connection: Connection,
  watched: Watched,
  existing: Set<string>,
  ownSchema: unknown,
): Promise<Observation[]> {
  const { statement } = watched;
  const before = await readRelations(connection, 'own');
  const [after, work] = await sendAndMeasure(connection, watched, before, existing);
  moveWorkToParents(statement, work, after, existing);
  const old = [...after.values()].filter(({ oid }) => existing.has(oid));
  const isNewlyLocked = (relation: Relation): boolean =>
    !relation.parent && strongestLock(relation) > strongestLock(before.get(relation.oid) ?? relation);
  const touched = old.filter(
    (relation) =>
      work.has(relation.oid) ||
      (relation.locks.length > 0 && (mentionsName(statement.text, relation.name) || isNewlyLocked(relation))),
  );
  const [blocked] = strongestLockFirst(old.filter(isBlocked));
  const describe = (relation: Relation): Observation =>
    observationOf(relation, work.get(relation.oid) ?? 'none', blocked, ownSchema);
  const observations = touched.map(describe);
  // A truncated table is empty on the live database too, so later work on it does not count.
  if (statement.verb === 'TRUNCATE')
    for (const { oid, file } of old) if (file !== before.get(oid)?.file) existing.delete(oid);
  const doubt = observations.some(({ blocks }) => blocks) ? undefined : doubtIn(watched, before, touched, after);
  if (doubt) return [{ ...observations[0], work: 'unknown', doubt }];
  const worked = observations.filter((each) => each.work !== 'none');
  return worked.length > 0 ? worked : strongestLockFirst(touched).slice(0, 1).map(describe);
}

export async function watch(connection: Connection): Promise<Watcher> {
  const existing = new Set((await readRelations(connection, 'own')).keys());
  // This is read now, because the migration may change its search path.
  const ownSchema = (await connection.select('SELECT current_schema() AS name')).rows[0]?.name;
  let mayHaveTakenSnapshot = false;
  return async (watched) => {
    const { statement } = watched;
    const start = shapeOf(tokensOf(statement, 3));
    // The server refuses a new isolation level after the watcher's own query. No other session uses the scratch
    // database, so the level makes no difference there.
    if (mayHaveTakenSnapshot && SETS_ISOLATION.test(start)) return [];
    const doesWork = statement.effect === 'plain' || statement.effect === 'standalone';
    if (!doesWork || UNWATCHED.test(start) || onlyInserts(statement)) return watched.send().then(() => []);
    mayHaveTakenSnapshot = TAKES_NO_SNAPSHOT.test(start);
    return observe(connection, watched, existing, ownSchema);
  };
}
