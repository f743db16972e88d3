// The server is asked to make each change with the least work and the weakest lock first. The first form that it takes
// has made the change, and says what the change is.
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import { tableChanges } from '../../../sql/table-changes.js';
import { type SqlText, TokenReader, textOf } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import type { Observation, Watched, Watcher, Work } from '../../schema/live-changes.js';
import { rowsOf } from '../schema/queries.js';
import {
  type Alteration,
  addsIndex,
  alterationOf,
  checkedBy,
  isOnlyNominal,
  isRefusedForm,
  lockedBy,
  movesRows,
} from './statements.js';
import { partitionMethod, uniqueKeys } from './tables.js';

/** The counts of the statements that may work through a table, also of those that a procedure has run. */
const COUNTS =
  "SHOW SESSION STATUS WHERE Variable_name REGEXP '^Com_(alter_table|create_index|drop_index|optimize|update|delete|insert_select|replace_select)'";

async function observeAlter(
  connection: Connection,
  alteration: Alteration,
  send: Watched['send'],
): Promise<Omit<Observation, 'table'>> {
  const blocking = (work: Work, lock: string): Omit<Observation, 'table'> => ({
    work,
    lock,
    blocks: work === 'none' ? undefined : { reads: lock === 'EXCLUSIVE' },
  });
  if (alteration.partitioning || isOnlyNominal(alteration)) {
    const moves =
      alteration.partitioning && movesRows(alteration, await partitionMethod(connection, alteration.table.name));
    await send();
    return moves
      ? blocking(/^(EXCHANGE|CHECK|CONVERT)/.test(alteration.partitioning ?? '') ? 'scan' : 'rewrite', 'SHARED')
      : blocking('none', 'EXCLUSIVE');
  }
  const light = addsIndex(alteration) ? 'index' : 'none';
  const isMariadb = connection.product === 'MariaDB';
  // Oracle's MySQL does not say whether it rebuilds a table in place.
  const rebuilds =
    isMariadb ||
    alteration.actions.some(({ shape }) =>
      /^(FORCE|ENGINE|ROW_FORMAT|MODIFY|(ADD|DROP) (?!INDEX|KEY|UNIQUE|CONSTRAINT|FOREIGN|FULLTEXT|SPATIAL))/.test(
        shape,
      ),
    );
  const hasOwnAlgorithm = alteration.actions.some(({ shape }) => shape.startsWith('ALGORITHM'));
  // MariaDB takes INSTANT for a change of engine and then copies, so the lock is asked for too.
  const quick: [string[], Work, string][] = isMariadb
    ? [
        [['ALGORITHM=INSTANT', 'LOCK=NONE'], 'none', 'NONE'],
        [['ALGORITHM=NOCOPY', 'LOCK=NONE'], light, 'NONE'],
      ]
    : [[['ALGORITHM=INSTANT'], 'none', 'NONE']];
  const isQuickByWord = alteration.actions.some(({ shape }) => /^ALGORITHM (= )?(INSTANT|NOCOPY)/.test(shape));
  const forms: [string[], Work, string][] = [
    ...(hasOwnAlgorithm ? [] : quick),
    [isQuickByWord && !isMariadb ? [] : ['LOCK=NONE'], rebuilds && !isQuickByWord ? 'rewrite' : light, 'NONE'],
    ...(light === 'index' && !hasOwnAlgorithm
      ? [[['ALGORITHM=INPLACE', 'LOCK=SHARED'], light, 'SHARED'] as [string[], Work, string]]
      : []),
    [['LOCK=SHARED'], 'rewrite', 'SHARED'],
  ];
  for (const [clauses, work, lock] of forms) {
    const isTaken = await send(alteration.with(clauses)).then(
      () => true,
      (error) => (isRefusedForm(error) ? false : Promise.reject(error)),
    );
    if (isTaken)
      return lock === 'NONE' && !alteration.askedLock ? { work, lock } : blocking(work, alteration.askedLock ?? lock);
  }
  await send();
  return blocking('rewrite', 'EXCLUSIVE');
}

export async function watch(connection: Connection): Promise<Watcher> {
  const existing = await uniqueKeys(connection);
  const prepared = new Map<string, string>();
  let isLocked = false;
  const evaluate = async (expression: string): Promise<string> =>
    String((await rowsOf(connection, `SELECT ${expression} AS text`))[0]?.text);
  const counts = async (): Promise<string> => String((await rowsOf(connection, COUNTS)).map(({ Value }) => Value));

  /** The SQL that a statement really runs. */
  async function meaningOf(statement: Statement): Promise<SqlText> {
    const reader = TokenReader.of(statement, /^(PREPARE|EXECUTE)$/.test(statement.verb) ? Infinity : 1);
    if (reader.take('PREPARE'))
      prepared.set(reader.identifier().toLowerCase(), await evaluate(textOf(reader.tokens.slice(reader.at + 1))));
    const text = reader.take('EXECUTE IMMEDIATE')
      ? await evaluate(textOf(reader.upTo('USING')))
      : reader.take('EXECUTE')
        ? prepared.get(reader.identifier().toLowerCase())
        : undefined;
    return text === undefined ? statement : { text: text.trim().replace(/;\s*$/, ''), rules: statement.rules };
  }

  return async ({ statement, send }) => {
    const sql = await meaningOf(statement);
    const verb = TokenReader.of(sql, 1).key;
    if (verb === 'LOCK' || verb === 'UNLOCK') isLocked = verb === 'LOCK';
    const alteration = alterationOf(sql);
    let observations: Observation[] = [];
    if (alteration && existing.has(alteration.table.name)) {
      const seen = await observeAlter(connection, alteration, send);
      const blocks = seen.blocks ?? (isLocked && seen.work !== 'none' ? { reads: true } : undefined);
      observations = [{ ...seen, blocks, table: { name: alteration.table.name } }];
    } else if (isOpaque({ ...statement, verb }) && verb !== 'DO') {
      const before = await counts();
      await send();
      if (before !== (await counts()))
        observations = [{ work: 'unknown', doubt: 'the statements inside a procedure or block cannot be watched' }];
    } else {
      await send();
      const checked = checkedBy(verb, sql, existing.keys());
      const scanned = [...checked, ...lockedBy(sql, (name) => existing.get(name))];
      observations = scanned.map((name) => ({
        table: { name },
        lock: checked.length > 0 ? 'SHARED' : 'ROWS',
        work: 'scan',
        blocks: { reads: false },
      }));
    }
    for (const { action, table, to } of tableChanges({ ...statement, ...sql, verb })) {
      const keys = existing.get(table.name);
      if (keys && observations.length === 0 && action !== 'create')
        observations.push({ table: { name: table.name }, lock: 'EXCLUSIVE', work: 'none' });
      if (action === 'drop' || action === 'truncate' || to) existing.delete(table.name);
      if (keys && to) existing.set(to.name, keys);
    }
    return observations;
  };
}
