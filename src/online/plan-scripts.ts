// Has the engine plan the online form of scripts, and adds what runs in batches.
import { catalogueFor, ENGINES } from '../engines/engines.js';
import type { CatchUp } from '../engines/parts.js';
import type { OnlineForm, OnlineRequest, OnlineScript, Refusal, TableSize } from '../engines/schema/live-changes.js';
import { labelOf, type Named } from '../engines/schema/model.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Database } from '../run/history/database.js';
import type { Step } from '../run/plan/step.js';
import { defaultSchemaOf } from '../schema/read.js';
import type { Dialect } from '../sql/dialect.js';
import { transactionObstacle } from '../sql/transactions.js';
import { Fills } from './fills.js';
import { RunSchema } from './run-schema.js';

export type Script = Omit<OnlineScript, 'batchingOf' | 'defaultFillOf'>;

export interface OnlinePlan extends OnlineForm {
  catchUps?: Map<number, CatchUp[]>;
}

interface LiveTables {
  sizes: readonly TableSize[];
  isLarge: OnlineRequest['isLarge'];
}

const NO_BATCHES: Pick<OnlineScript, 'batchingOf' | 'defaultFillOf'> = {
  batchingOf: () => undefined,
  defaultFillOf: () => ({ obstacle: 'this engine runs nothing in batches' }),
};

export function scriptOf(
  { migration, action, resume }: Pick<Step, 'migration' | 'action' | 'resume'>,
  dialect: Dialect,
): Script {
  const statements = action?.kind === 'sql' ? action.statements : [];
  return {
    statements,
    done: resume?.parts ? (resume.doubt ?? 0) : (resume?.done ?? 0),
    unfinished: resume?.parts?.plan.slice(resume.parts.done),
    isOneTransaction: action?.transaction === true && !resume && !transactionObstacle(statements, dialect),
    isAllowed: (statement) => migration !== undefined && accepts(migration, 'blocking', statement),
  };
}

/** Gives undefined where nothing can run in batches, which spares reading the schema. */
async function readFills(
  { connection }: Database,
  scripts: readonly Script[],
  { sizes }: LiveTables,
): Promise<Fills[] | undefined> {
  const { dialect } = connection;
  const { batching } = (await ENGINES[dialect.name].loadLiveChanges()).liveChanges;
  const mayFill = scripts.some(({ statements }) =>
    statements.some(
      ({ verb, text }) => /^(UPDATE|DELETE|WITH)$/.test(verb) || (verb === 'ALTER' && /\bDEFAULT\b/i.test(text)),
    ),
  );
  if (!batching || !mayFill) return undefined;
  const model = await (await catalogueFor(dialect.name)).read(connection, 'readable');
  const schema = new RunSchema(model, await defaultSchemaOf(connection));
  const estimateRows = (table: Named): number =>
    sizes.find((size) => labelOf(size.table) === labelOf(table))?.rows ?? 0;
  return scripts.map(
    ({ statements, done }) => new Fills({ schema, batching, dialect, estimateRows }, statements, done),
  );
}

async function withBatches(
  form: OnlineForm,
  fills: Fills,
  script: Script,
  { isLarge }: LiveTables,
): Promise<OnlinePlan> {
  const { batched = [] } = form;
  const refusals: Refusal[] = [];
  for (const { statement, table, obstacle } of fills.askedInVain)
    if (!script.isAllowed(statement) && (await isLarge(table)))
      refusals.push({
        statement,
        reason: `cannot run in batches, since ${obstacle}`,
        remedy: 'Change that, or write the batches yourself in a code migration, with `eachBatch`.',
      });
  return {
    ...form,
    refusals: [...refusals, ...form.refusals],
    substitutions: [...form.substitutions, ...fills.substitutionsFor(batched)],
    catchUps: fills.catchUpsFor(batched),
  };
}

/** Gives a plan for each script, and leaves the database as it was. */
export async function planScripts(
  database: Database,
  scripts: readonly Script[],
  live: LiveTables,
): Promise<OnlinePlan[]> {
  const { connection, connectAgain, config } = database;
  const { liveChanges } = await ENGINES[connection.dialect.name].loadLiveChanges();
  const fills = await readFills(database, scripts, live);
  const forms = await liveChanges.planOnline({
    connection,
    connectAgain,
    scripts: scripts.map((script, i) => {
      const own = fills?.[i] ?? NO_BATCHES;
      return { ...script, batchingOf: own.batchingOf.bind(own), defaultFillOf: own.defaultFillOf.bind(own) };
    }),
    tables: live.sizes.map(({ table }) => table),
    isLarge: live.isLarge,
    hasTool: config.online !== undefined,
  });
  const plans: OnlinePlan[] = [];
  for (const [i, form] of forms.entries())
    plans.push(fills ? await withBatches(form, fills[i] as Fills, scripts[i] as Script, live) : form);
  return plans;
}
