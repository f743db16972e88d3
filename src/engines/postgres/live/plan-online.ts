// Plans an online run. Each script is tried on empty copies of its tables (survey.ts), each statement is judged
// (judge.ts), those that block are converted (convert.ts), and the result is tried again (check-form.ts).
import { lineOf, type Statement } from '../../../sql/script.js';
import { TableTracker } from '../../../sql/statements/table-tracker.js';
import { mentionsName } from '../../../sql/tokens.js';
import { controlsTransaction } from '../../../sql/transactions.js';
import { sqlOfPart } from '../../parts.js';
import type {
  OnlineForm,
  OnlineRequest,
  OnlineScript,
  OnlineSubstitution,
  Refusal,
} from '../../schema/live-changes.js';
import { checkForm } from './check-form.js';
import { type Approach, type Conversion, convert } from './convert.js';
import { type Finding, judge, refuseOpaque, WITHOUT_TRANSACTION } from './judge.js';
import { NoSandbox, Sandbox } from './sandbox.js';
import type { ScriptContext } from './script-context.js';
import { survey } from './survey.js';
import { needsTransaction, onlyInserts } from './traits.js';

/** A statement with one of these words may reach a table without naming it. */
const MAY_REACH_ANY_TABLE = /\b(INDEX|REINDEX|DOMAIN|CLUSTER|VACUUM|TABLESPACE|PARTITION|SELECT|TYPE)\b/i;

/** They are tried in this order. A foreign key may have to be dropped before the key that it refers to can be. */
const APPROACHES: Approach[] = [
  { kept: 'all', isPlain: false },
  { kept: 'all', isPlain: true },
  { kept: 'unique', isPlain: true },
];

function unchanged(refusals: Refusal[]): OnlineForm {
  return { substitutions: [], refusals, isSplit: false };
}

/** Whether a statement writes a few rows, and so can share a transaction with its light neighbours. */
function isLightWrite({ statement, operation, isLong }: Finding): boolean {
  return operation.kind === 'query' && operation.writes.length > 0 && statement.verb !== 'COPY' && !isLong;
}

/** Finds a statement that shares a transaction with a converted one, and would not mean the same without it. */
function relyingOnTransaction(
  { statements, isOneTransaction }: OnlineScript,
  findings: readonly Finding[],
  substitutions: readonly OnlineSubstitution[],
): Statement | undefined {
  if (isOneTransaction)
    return findings.find((each) => !each.isBatched && !isLightWrite(each) && needsTransaction(each.statement))
      ?.statement;
  return substitutions
    .flatMap(({ first, last }) => [
      statements.slice(0, first).findLast(controlsTransaction),
      ...statements.slice(first, last + 1),
    ])
    .find((each) => each?.effect === 'begin');
}

function remedyFor(relying: Statement): string {
  if (relying.effect === 'begin') return 'Move it behind the COMMIT.';
  if (/^SET LOCAL/i.test(relying.text))
    return 'Leave out the word LOCAL. The setting ends with the migration all the same.';
  const apart = 'Put the two into separate migrations.';
  return /^(INSERT|UPDATE|DELETE|MERGE|WITH|TRUNCATE|COPY)$/.test(relying.verb)
    ? `${apart} Or, if the application may meet the state after each statement, ${WITHOUT_TRANSACTION}`
    : apart;
}

function cannotSplit(statement: Statement, relying: Statement): Refusal {
  const line = lineOf(relying) ? ` on line ${lineOf(relying)}` : '';
  return {
    statement,
    reason: `has an online form only outside a transaction, and the ${relying.verb}${line} relies on one`,
    remedy: remedyFor(relying),
  };
}

/** Brings the sandbox to where a stopped run will go on: its settings are in force, and its unfinished parts done. */
async function catchUp({ script, sandbox }: ScriptContext): Promise<void> {
  for (const text of script.unfinished?.flatMap(sqlOfPart) ?? []) await sandbox.attempt(text);
  for (const { effect, text } of script.statements.slice(0, script.done))
    if (effect === 'session') await sandbox.attempt(text);
}

/** What has yet to run of a transaction that an earlier run has split. Its light statements must still commit together. */
function isResumedSplit({ isOneTransaction, done, statements }: OnlineScript): boolean {
  return isOneTransaction && done > 0 && done < statements.length;
}

function splitForm(
  { script }: ScriptContext,
  findings: readonly Finding[],
  { substitutions, refusals }: Conversion,
): OnlineForm {
  // A script that is split no longer runs the BEGIN and COMMIT around it.
  const omitted = script.statements.flatMap((each, i) =>
    script.isOneTransaction && controlsTransaction(each) ? { first: i, last: i, parts: [] } : [],
  );
  const batched = findings.flatMap(({ statement, isBatched }) => (isBatched ? statement : []));
  return { substitutions: [...omitted, ...substitutions], refusals, batched, isSplit: script.isOneTransaction };
}

/** Leaves the sandbox as the script does, so that the next script can build on it. */
async function planScript(context: ScriptContext): Promise<OnlineForm> {
  const { script, sandbox } = context;
  await catchUp(context);
  await sandbox.mark();
  const findings: Finding[] = [];
  for await (const trial of survey(context)) findings.push(await judge(context, trial));
  const best = await convert(context, findings, APPROACHES[0] as Approach);
  const { refusals, firstBlocking } = best;
  if (!best.isConverted && !isResumedSplit(script)) return unchanged(refusals);
  const relying = relyingOnTransaction(script, findings, best.substitutions);
  if (relying) return unchanged(firstBlocking ? [...refusals, cannotSplit(firstBlocking, relying)] : refusals);
  let gap: Refusal | undefined;
  let objection: Refusal | undefined;
  for (const approach of APPROACHES) {
    const conversion = approach === APPROACHES[0] ? best : await convert(context, findings, approach);
    const fault = conversion.gap ?? (await checkForm(context, findings, conversion.substitutions));
    if (!fault)
      return conversion.isConverted || isResumedSplit(script)
        ? splitForm(context, findings, conversion)
        : unchanged(refusals);
    gap ??= conversion.gap;
    objection ??= fault;
  }
  await sandbox.backToMark();
  for (const { statement, outcome } of findings) if (outcome) await sandbox.attempt(statement.text);
  return unchanged(firstBlocking ? [...refusals, (gap ?? objection) as Refusal] : refusals);
}

async function mayReachLargeTable(
  { tables, isLarge }: OnlineRequest,
  statements: readonly Statement[],
): Promise<boolean> {
  if (await isLarge()) return true;
  const text = statements.map((each) => each.text).join('\n');
  const mayReachAny =
    MAY_REACH_ANY_TABLE.test(text) || statements.some(({ verb }) => verb === 'UPDATE' || verb === 'DELETE');
  for (const table of tables)
    if ((mayReachAny || mentionsName(text, table.name)) && (await isLarge(table))) return true;
  return false;
}

/** A trial that could not be made is an objection to every statement that it was meant for. */
function untried({ statements, done, isAllowed }: OnlineScript, why: string): OnlineForm {
  const judged = statements
    .slice(done)
    .filter((each) => /^(plain|standalone)$/.test(each.effect) && !onlyInserts(each) && !isAllowed(each));
  return unchanged(
    judged.map((statement) => ({
      statement,
      reason: `cannot be judged, since the server makes no temporary copies of the tables to try it on: ${why}`,
      remedy:
        'Use a session that is not read-only, with the TEMPORARY right on the database and USAGE on the schemas of these tables.',
    })),
  );
}

export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const { connection, scripts, tables } = request;
  const statements = scripts
    .flatMap((script) => script.statements.slice(script.unfinished ? 0 : script.done))
    .filter((each) => !onlyInserts(each));
  if (!scripts.some(isResumedSplit) && !(await mayReachLargeTable(request, statements)))
    return scripts.map(({ statements: all, done, isAllowed }) => {
      const judged = tables.length > 0 ? all.slice(done) : [];
      return unchanged(
        judged.flatMap((each) => refuseOpaque(each) ?? []).filter(({ statement }) => !isAllowed(statement)),
      );
    });
  return Sandbox.during(connection, statements, async (sandbox) => {
    const tracker = new TableTracker({ ownSchemas: [sandbox.ownSchema] });
    const forms: OnlineForm[] = [];
    for (const script of scripts)
      forms.push(await planScript({ script, request, sandbox, tracker, existing: new Set(sandbox.relations.keys()) }));
    return forms;
  }).catch((error) => {
    if (!(error instanceof NoSandbox)) throw error;
    return scripts.map((script) => untried(script, error.message));
  });
}
