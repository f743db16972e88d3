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
import { convert } from './convert.js';
import { type Finding, judge, refuseOpaque } from './judge.js';
import { Sandbox } from './sandbox.js';
import type { ScriptContext } from './script-context.js';
import { survey } from './survey.js';
import { needsTransaction, onlyInserts } from './traits.js';

/** A statement with one of these words may reach a table without naming it. */
const MAY_REACH_ANY_TABLE = /\b(INDEX|REINDEX|DOMAIN|CLUSTER|VACUUM|TABLESPACE|PARTITION|SELECT)\b/i;

function unchanged(refusals: Refusal[]): OnlineForm {
  return { substitutions: [], refusals, isSplit: false };
}

/** Finds a statement that shares a transaction with a converted one, and would not mean the same without it. */
function relyingOnTransaction(
  { statements, isOneTransaction }: OnlineScript,
  substitutions: readonly OnlineSubstitution[],
  batched: readonly Statement[],
): Statement | undefined {
  if (isOneTransaction) return statements.find((each) => !batched.includes(each) && needsTransaction(each));
  return substitutions
    .flatMap(({ first, last }) => [
      statements.slice(0, first).findLast(controlsTransaction),
      ...statements.slice(first, last + 1),
    ])
    .find((each) => each?.effect === 'begin');
}

function cannotSplit(statement: Statement, relying: Statement): Refusal {
  const line = lineOf(relying) ? ` on line ${lineOf(relying)}` : '';
  return {
    statement,
    reason: `has an online form only outside a transaction, and the ${relying.verb}${line} relies on one`,
    remedy: 'Put the two into separate migrations.',
  };
}

/** Brings the sandbox to where a stopped run will go on: its settings are in force, and its unfinished parts done. */
async function catchUp({ script, sandbox }: ScriptContext): Promise<void> {
  for (const text of script.unfinished?.flatMap(sqlOfPart) ?? []) await sandbox.attempt(text);
  for (const { effect, text } of script.statements.slice(0, script.done))
    if (effect === 'session') await sandbox.attempt(text);
}

/** Leaves the sandbox as the script does, so that the next script can build on it. */
async function planScript(context: ScriptContext): Promise<OnlineForm> {
  const { script, sandbox } = context;
  await catchUp(context);
  await sandbox.mark();
  const findings: Finding[] = [];
  for await (const trial of survey(context)) findings.push(await judge(context, trial));
  let { substitutions, refusals, firstBlocking } = await convert(context, findings, 'all');
  const batched = findings.flatMap(({ statement, isBatched }) => (isBatched ? statement : []));
  if (substitutions.length + batched.length === 0) return unchanged(refusals);
  const relying = relyingOnTransaction(script, substitutions, batched);
  if (relying) return unchanged(firstBlocking ? [...refusals, cannotSplit(firstBlocking, relying)] : refusals);
  let objection = await checkForm(context, findings, substitutions);
  if (objection) {
    // A foreign key may have to be dropped before the key that it refers to can be, so only unique keys now wait.
    ({ substitutions } = await convert(context, findings, 'unique'));
    objection = await checkForm(context, findings, substitutions);
  }
  if (objection) {
    await sandbox.backToMark();
    for (const { statement, outcome } of findings) if (outcome) await sandbox.attempt(statement.text);
    return unchanged(firstBlocking ? [...refusals, objection] : refusals);
  }
  // A script that is split no longer runs the BEGIN and COMMIT around it.
  const omitted = script.statements.flatMap((each, i) =>
    script.isOneTransaction && controlsTransaction(each) ? { first: i, last: i, parts: [] } : [],
  );
  return { substitutions: [...omitted, ...substitutions], refusals, batched, isSplit: script.isOneTransaction };
}

async function mayReachLargeTable(
  { tables, isLarge }: OnlineRequest,
  statements: readonly Statement[],
): Promise<boolean> {
  if (await isLarge()) return true;
  const text = statements.map((each) => each.text).join('\n');
  const mayReachAny = MAY_REACH_ANY_TABLE.test(text);
  for (const table of tables)
    if ((mayReachAny || mentionsName(text, table.name)) && (await isLarge(table))) return true;
  return false;
}

export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const { connection, scripts, tables } = request;
  const statements = scripts
    .flatMap((script) => script.statements.slice(script.unfinished ? 0 : script.done))
    .filter((each) => !onlyInserts(each));
  if (!(await mayReachLargeTable(request, statements)))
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
  });
}
