// Has the engine plan the online form of scripts, and adds what runs in batches.
import { catalogueFor, ENGINES } from '../engines/engines.js';
import type { CatchUp } from '../engines/parts.js';
import type {
  BatchQuestions,
  OnlineForm,
  OnlineRequest,
  OnlineScript,
  Refusal,
  TableSize,
} from '../engines/schema/live-changes.js';
import { labelOf, type Named } from '../engines/schema/model.js';
import { accepts, asksForBatches } from '../migrations/allow-marks.js';
import type { Database } from '../run/history/database.js';
import type { Step } from '../run/plan/step.js';
import { defaultSchemaOf } from '../schema/read.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { transactionObstacle } from '../sql/transactions.js';
import { Fills } from './fills.js';
import { RunSchema } from './run-schema.js';

export type Script = Omit<OnlineScript, keyof BatchQuestions>;

export interface OnlinePlan extends OnlineForm {
  catchUps?: Map<number, CatchUp[]>;
}

interface LiveTables {
  sizes: readonly TableSize[];
  isLarge: OnlineRequest['isLarge'];
}

const NO_BATCHES: BatchQuestions = {
  batchingOf: () => undefined,
  wouldBatchIfAsked: () => false,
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
    isOneTransaction: action?.transaction === true && !transactionObstacle(statements, dialect),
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
      ({ verb, text }, i) =>
        /^(UPDATE|DELETE|WITH)$/.test(verb) ||
        (verb === 'ALTER' && /\bDEFAULT\b/i.test(text)) ||
        asksForBatches(statements[i] as Statement, statements[i - 1]),
    ),
  );
  if (!batching || !mayFill) return undefined;
  const model = await (await catalogueFor(dialect.name)).read(connection, 'readable');
  const schema = new RunSchema(model, await defaultSchemaOf(connection));
  const estimateRows = (table: Named): number =>
    sizes.find((size) => labelOf(size.table) === labelOf(table))?.rows ?? 0;
  const fills = scripts.map(
    ({ statements, done }) => new Fills({ schema, batching, dialect, estimateRows }, statements, done),
  );
  for (const each of fills)
    await each.dropFillsOfOldColumns(async (sql) => (await connection.select(sql)).rows.length > 0);
  return fills;
}

/** A statement that asks for batches on a large table gets them or is refused, whatever the engine makes of it. */
async function refusalsOfAsked(
  fills: Fills,
  script: Script,
  { batched = [], refusals: others }: OnlineForm,
  { isLarge }: LiveTables,
): Promise<Refusal[]> {
  const refusals: Refusal[] = [];
  for (const [statement, tables] of fills.asked) {
    const batching = fills.batchingOf(statement) ?? { obstacle: 'it is no UPDATE or DELETE' };
    if (batched.includes(statement) || (typeof batching === 'object' && script.isAllowed(statement))) continue;
    // An engine that refuses a script may give up on all its batches, and has the better reason.
    if (typeof batching === 'string' && others.length > 0) continue;
    // Where batches are possible, only the table that it changes counts.
    const counted = (typeof batching === 'object' ? tables : tables.slice(0, 1)).flatMap(
      ({ original }) => original ?? [],
    );
    if (!(await Promise.all(counted.map(isLarge))).includes(true)) continue;
    const obstacle =
      typeof batching === 'object'
        ? batching.obstacle
        : 'it shares a transaction or a lock with the statements around it';
    refusals.push({
      statement,
      reason: `cannot run in batches, since ${obstacle}`,
      remedy:
        typeof batching === 'object'
          ? 'Change that, or write the batches yourself in a code migration, with `eachBatch`.'
          : 'Give it a migration of its own.',
    });
  }
  return refusals;
}

async function withBatches(form: OnlineForm, fills: Fills, script: Script, live: LiveTables): Promise<OnlinePlan> {
  const { batched = [] } = form;
  const refusals = await refusalsOfAsked(fills, script, form, live);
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
      // An author who asks for batches gets them, even where blocking is allowed.
      const isAllowed = (statement: Statement): boolean =>
        script.isAllowed(statement) && own.batchingOf(statement) !== 'asked';
      return {
        ...script,
        isAllowed,
        batchingOf: own.batchingOf.bind(own),
        wouldBatchIfAsked: own.wouldBatchIfAsked.bind(own),
        defaultFillOf: own.defaultFillOf.bind(own),
      };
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
