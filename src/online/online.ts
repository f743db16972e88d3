// `commit --online`: gives each step a form that does not block, or refuses the run.

import { ABOUT_BLOCKING } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { DatabaseError } from '../engines/database-error.js';
import { ENGINES } from '../engines/engines.js';
import type { Substitution } from '../engines/parts.js';
import type {
  OnlineForm,
  OnlineScript,
  OnlineSubstitution,
  Refusal,
  TableSize,
} from '../engines/schema/live-changes.js';
import type { Named } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { Rewriter } from '../run/commands/plan-and-run.js';
import type { Database } from '../run/history/database.js';
import { usage } from '../run/options.js';
import type { Step } from '../run/plan/step.js';
import type { Dialect } from '../sql/dialect.js';
import { errorAt, type Statement } from '../sql/script.js';
import { transactionObstacle } from '../sql/transactions.js';
import { largeTableOf } from './large-table.js';
import { RowSources } from './row-sources.js';

export interface OnlineOptions {
  /** Run each statement in a form that does not block a large table, or refuse. */
  online?: boolean;
  /** With `online`, the number of rows from which a table is large. The default is the setting `largeTable`. */
  large?: number;
}

function wouldBlock({ statement, reason, remedy }: Refusal, state = ''): MilepostError {
  const advice = `${state} ${remedy}\nTo run it as it is written, put \`-- migrate:allow blocking\` on the line before it.`;
  return errorAt('WOULD_BLOCK', statement, `this statement ${reason}.`, advice.trim());
}

function throwingRefusals({ otherwise, ...substitution }: OnlineSubstitution): Substitution {
  return {
    ...substitution,
    async otherwise(error) {
      const other = await otherwise?.(error);
      if (other && !Array.isArray(other)) throw wouldBlock(other);
      return other;
    },
  };
}

/** Whether a comment before the statement, or its module, accepts that it blocks. */
export function allowsBlocking(migration: Migration, statement?: Statement): boolean {
  return accepts(migration, 'blocking', statement);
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
function largeTest(
  { connection }: Database,
  rowSources: RowSources,
  large: number,
): (table?: Named) => Promise<boolean> {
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
    for (const source of table && large > 0 ? rowSources.of(table) : []) {
      if (!known.has(source)) known.set(source, count(source));
      rows += await (known.get(source) as Promise<number>);
    }
    return rows >= large;
  };
}

async function makeOnline(database: Database, steps: readonly Step[], large: number): Promise<void> {
  const { connection, config, history, emit, connectAgain } = database;
  const running = steps.filter(({ action }) => action);
  if (running.length === 0) return;
  const { liveChanges } = await ENGINES[connection.dialect.name].loadLiveChanges();
  const isOurs = ({ table }: TableSize): boolean =>
    [history.table.name, `${history.table.name}_lock`].includes(table.name);
  const sizes = (await liveChanges.sizes(connection)).filter((each) => !isOurs(each));
  const rowSources = new RowSources(sizes);
  const isLarge = largeTest(database, rowSources, large);
  // The planner may hide the tables behind copies, so they are counted first.
  for (const { table } of sizes) await isLarge(table);
  const scripts = running.map(({ migration, resume }) => scriptFor(migration as Migration, connection.dialect, resume));
  for (const { statements, done } of scripts)
    for (const statement of statements.slice(done)) rowSources.note(statement);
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
    step.substitutions = substitutions.map(throwingRefusals);
    if (step.action?.kind === 'code')
      emit({
        type: 'warning',
        message: `${name} is code, which is not converted and may block. \`migrate rehearse\` can tell.`,
      });
    if (isSplit) emit({ type: 'notice', message: `${name} runs in its online form, so it is not one transaction.` });
  });
}

export function onlineRewriter(config: Config, options: OnlineOptions & { atomic?: boolean }): Rewriter {
  if (!options.online) throw usage('--large goes with --online.');
  if (options.atomic) throw usage('--online cannot go with --atomic, since an online form is not one transaction.');
  const large = largeTableOf(options.large, config);
  return {
    rewrite: (database, steps) => makeOnline(database, steps, large),
    keeps: ({ rule }) => !ABOUT_BLOCKING.includes(rule),
  };
}
