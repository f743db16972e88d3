// `commit --online`: gives each step a form that does not block, or refuses the run.

import { DatabaseError } from '../engines/database-error.js';
import { ENGINES } from '../engines/engines.js';
import type { OnlineForm, OnlineScript, TableSize } from '../engines/schema/live-changes.js';
import type { Named } from '../engines/schema/model.js';
import { allowedFor } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { wouldBlock } from '../run/execute/run-parts.js';
import type { Database } from '../run/history/database.js';
import type { Step } from '../run/plan/step.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { transactionObstacle } from '../sql/transactions.js';
import { Lineage } from './lineage.js';

/** Whether a comment before the statement, or its module, accepts that it blocks. */
export function allowsBlocking({ allow, up }: Migration, statement: Statement): boolean {
  const statements = up.kind === 'sql' ? up.statements : [];
  return (
    allow?.includes('blocking') === true ||
    allowedFor(statement, statements[statements.indexOf(statement) - 1]).includes('blocking')
  );
}

export function scriptFor(migration: Migration, dialect: Dialect, resume?: Step['resume']): OnlineScript {
  const { up } = migration;
  const statements = up.kind === 'sql' ? up.statements : [];
  return {
    statements,
    done: resume?.parts ? (resume.doubt ?? 0) : (resume?.done ?? 0),
    unfinished: resume?.parts?.plan.slice(resume.parts.done),
    isOneTransaction: up.transaction && !resume && !transactionObstacle(statements, dialect),
    isAllowed: (statement) => allowsBlocking(migration, statement),
  };
}

/** Statistics may be old or absent, so each table is counted, as far as `large`. */
function largeTest({ connection }: Database, lineage: Lineage, large: number): (table?: Named) => Promise<boolean> {
  const known = new Map<TableSize, Promise<number>>();
  const count = ({ table }: TableSize): Promise<number> => {
    const name = [...(table.schema ? [table.schema] : []), table.name].map(connection.dialect.quoteName).join('.');
    return connection.select(`SELECT count(*) AS n FROM (SELECT 1 AS one FROM ${name} LIMIT ${large}) counted`).then(
      ({ rows }) => Number(rows[0]?.n),
      (error) => (error instanceof DatabaseError && error.kind !== 'connection-lost' ? large : Promise.reject(error)),
    );
  };
  return async (table) => {
    let rows = 0;
    for (const source of table && large > 0 ? lineage.sourcesOf(table) : []) {
      if (!known.has(source)) known.set(source, count(source));
      rows += await (known.get(source) as Promise<number>);
    }
    return rows >= large;
  };
}

export async function makeOnline(database: Database, steps: readonly Step[], large: number): Promise<void> {
  const { connection, config, history, emit, connectAgain } = database;
  const running = steps.filter(({ action }) => action);
  if (running.length === 0) return;
  const { liveChanges } = await ENGINES[connection.dialect.name].loadLiveChanges();
  const isOurs = ({ table }: TableSize): boolean =>
    [history.table.name, `${history.table.name}_lock`].includes(table.name);
  const sizes = (await liveChanges.sizes(connection)).filter((each) => !isOurs(each));
  const lineage = new Lineage(sizes);
  const isLarge = largeTest(database, lineage, large);
  // The planner may hide the tables behind copies, so they are counted first.
  for (const { table } of sizes) await isLarge(table);
  const scripts = running.map(({ migration, resume }) => scriptFor(migration as Migration, connection.dialect, resume));
  for (const { statements, done } of scripts) for (const statement of statements.slice(done)) lineage.note(statement);
  const forms = await liveChanges.planOnline({
    connection,
    connectAgain,
    scripts,
    tables: sizes.map(({ table }) => table),
    isLarge,
    hasTool: config.online !== undefined,
  });
  const [refusal] = forms.flatMap(({ refusals }) => refusals);
  if (refusal) throw wouldBlock(refusal, 'Nothing was changed.');
  running.forEach((step, i) => {
    const { substitutions, isSplit } = forms[i] as OnlineForm;
    const { name } = step.entry;
    step.substitutions = substitutions;
    if (step.action?.kind === 'code')
      emit({
        type: 'warning',
        message: `${name} is code, which is not converted and may block. \`migrate rehearse\` can tell.`,
      });
    if (isSplit) emit({ type: 'notice', message: `${name} runs in its online form, so it is not one transaction.` });
  });
}
