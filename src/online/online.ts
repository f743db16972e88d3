// `commit --online` and `rollback --online`: gives each step a form that does not block, or refuses the run.

import { ABOUT_BLOCKING } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { DatabaseError } from '../engines/database-error.js';
import { ENGINES } from '../engines/engines.js';
import type { Substitution } from '../engines/parts.js';
import type { OnlineSubstitution, Refusal, TableSize } from '../engines/schema/live-changes.js';
import type { Named } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import type { Rewriter } from '../run/commands/plan-and-run.js';
import type { Database } from '../run/history/database.js';
import { usage } from '../run/options.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import { errorAt, lineOf } from '../sql/script.js';
import { largeTableOf } from './large-table.js';
import { type OnlinePlan, planScripts, scriptOf } from './plan-scripts.js';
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

/** The runner knows no refusals, so one that comes in the middle of a run is thrown. */
function throwingRefusals({ otherwise, decide, ...substitution }: OnlineSubstitution): Substitution {
  return {
    ...substitution,
    async otherwise(error) {
      const other = await otherwise?.(error);
      if (other && !Array.isArray(other)) throw wouldBlock(other);
      return other;
    },
    decide:
      decide &&
      (async (connection) => {
        const decided = await decide(connection);
        if (decided && 'reason' in decided) throw wouldBlock(decided);
        return decided && throwingRefusals({ ...substitution, ...decided });
      }),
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
  const { connection, history, emit } = database;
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
  const scripts = running.map((step) => scriptOf(step, connection.dialect));
  for (const { statements, done } of scripts)
    for (const statement of statements.slice(done)) rowSources.note(statement);
  const plans = await planScripts(database, scripts, { sizes, isLarge });
  const [refusal] = plans.flatMap(({ refusals }) => refusals);
  if (refusal) throw wouldBlock(refusal, 'Nothing was changed.');
  for (const [i, step] of running.entries()) {
    const { substitutions, catchUps, isSplit } = plans[i] as OnlinePlan;
    const { name } = step.entry;
    Object.assign(step, { substitutions: substitutions.map(throwingRefusals), catchUps });
    if (step.action?.kind === 'code')
      emit({
        type: 'warning',
        message: `${name} is code, which is not converted and may block. \`migrate rehearse\` can tell.`,
      });
    if (isSplit) emit({ type: 'notice', message: `${name} runs in its online form, so it is not one transaction.` });
    if (substitutions.some(({ decide }) => decide))
      emit({
        type: 'notice',
        message: `${name} has statements that are judged only when their turn comes. If one is refused then, the run stops there, and the next run goes on from it.`,
      });
  }
}

export function onlineRewriter(config: Config, options: OnlineOptions & { atomic?: boolean }): Rewriter {
  if (!options.online) throw usage('--large goes with --online.');
  if (options.atomic) throw usage('--online cannot go with --atomic, since an online form is not one transaction.');
  const large = largeTableOf(options.large, config);
  let planned: readonly Step[] = [];
  const isBatched = (file: string, line: number | null | undefined): boolean =>
    planned.some((step) =>
      step.substitutions?.some(
        ({ first, last, parts }) =>
          step.entry.name === file &&
          parts.some(({ kind }) => kind === 'batches') &&
          statementsOf(step)
            .slice(first, last + 1)
            .some((statement) => lineOf(statement) === line),
      ),
    );
  return {
    rewrite(database, steps) {
      planned = steps;
      return makeOnline(database, steps, large);
    },
    keeps: ({ rule, file, line }) =>
      !ABOUT_BLOCKING.includes(rule) && !(rule === 'missing-where' && isBatched(file, line)),
  };
}
