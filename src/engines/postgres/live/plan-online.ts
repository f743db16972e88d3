import { isOpaque } from '../../../sql/opaque.js';
import { lineOf, type Statement } from '../../../sql/script.js';
import { mentionsName, shapeOf, tokensOf } from '../../../sql/tokens.js';
import { controlsTransaction } from '../../../sql/transactions.js';
import { sqlOfPart } from '../../parts.js';
import {
  cannotJudge,
  type OnlineForm,
  type OnlineRequest,
  type OnlineScript,
  type OnlineSubstitution,
  type Refusal,
} from '../../schema/live-changes.js';
import { type Conversion, convert, noForm } from './convert.js';
import { onlyInserts } from './plans.js';
import { type Fact, Sandbox } from './sandbox.js';
import { type Finding, heavyIn, type Scene, survey } from './survey.js';

const NEEDS_TRANSACTION =
  /^(INSERT|UPDATE|DELETE|MERGE|COPY|TRUNCATE|WITH|SELECT|DO|CALL|EXECUTE|LOCK|SAVEPOINT|DECLARE|SET (LOCAL|CONSTRAINTS|TRANSACTION)|CREATE (GLOBAL |LOCAL )?TEMP(ORARY)?|CREATE (UNLOGGED )?TABLE .*\bAS (\( )?(SELECT|WITH|TABLE))\b/;
const AS_WRITTEN = { substitutions: [], isSplit: false };

/** Finds a statement that shares a transaction with a converted one, and would not mean the same without it. */
function relyingOnTransaction(
  { statements, isOneTransaction }: OnlineScript,
  substitutions: readonly OnlineSubstitution[],
): Statement | undefined {
  if (isOneTransaction)
    return statements.find((each) => each.effect !== 'session' && NEEDS_TRANSACTION.test(shapeOf(tokensOf(each, 400))));
  return substitutions
    .flatMap(({ first, last }) => [
      statements.slice(0, first).findLast(controlsTransaction),
      ...statements.slice(first, last + 1),
    ])
    .find((each) => each?.effect === 'begin');
}

function essenceOf(facts: readonly Fact[]): string {
  return String(
    facts
      .map(({ tableName, kind, name, definition, parent }) => [tableName, kind, name, definition, parent].join(' '))
      .sort(),
  );
}

/** Tries the online form in the sandbox. It must not block, and must leave just what the plain run has left. */
async function objectionTo(
  { substitutions }: Conversion,
  script: OnlineScript,
  findings: readonly Finding[],
  scene: Scene,
): Promise<Refusal | undefined> {
  const { sandbox } = scene;
  await sandbox.backToMark();
  let blamed = findings[0] as Finding;
  for (let i = 0; i < findings.length; i++) {
    const substitution = substitutions.find(({ first }) => first === script.done + i);
    const covered = findings.slice(i, substitution ? substitution.last - script.done + 1 : i + 1);
    if (substitution) blamed = covered.findLast(({ heavy }) => heavy) ?? (covered[0] as Finding);
    const isTried = covered.some(({ before, after }) => before !== after);
    for (const text of substitution
      ? substitution.parts.flatMap(sqlOfPart)
      : isTried
        ? [covered[0]?.statement.text ?? '']
        : []) {
      const form = sandbox.formOf(text);
      const outcome = form === undefined ? undefined : await sandbox.attempt(form);
      const own = covered.find(({ statement }) => statement.text === text);
      if (!substitution || (own && !own.heavy) || outcome === undefined) continue;
      if (typeof outcome === 'string') return noForm(blamed, outcome);
      const isGentle =
        /^CREATE (UNIQUE )?INDEX CONCURRENTLY |\bVALIDATE\s+CONSTRAINT\s+("[^"]*"|\w+)$/i.test(text) &&
        !/,/.test(text.startsWith('CREATE') ? '' : text);
      const heavy = isGentle ? undefined : await heavyIn(outcome, scene);
      if (heavy) return noForm({ ...blamed, heavy });
    }
    i += covered.length - 1;
  }
  return essenceOf(await sandbox.facts()) === essenceOf(findings.at(-1)?.after ?? [])
    ? undefined
    : noForm(blamed, 'it would not leave the same schema');
}

async function formOf(script: OnlineScript, sandbox: Sandbox, request: OnlineRequest): Promise<OnlineForm> {
  const existing = new Set(sandbox.relations.keys());
  const isLarge = async (oid = ''): Promise<boolean> =>
    existing.has(oid) &&
    request.isLarge(sandbox.originals.get(oid)?.named ?? { name: sandbox.relations.get(oid)?.name ?? '' });
  const scene = { sandbox, request, existing, isLarge };
  for (const text of script.unfinished?.flatMap(sqlOfPart) ?? []) {
    const form = sandbox.formOf(text);
    if (form) await sandbox.attempt(form);
  }
  await sandbox.mark();
  const findings = await survey(script, scene);
  let conversion = await convert(script, findings, scene, 'all');
  const { refusals, needed } = conversion;
  if (conversion.substitutions.length === 0) return { ...AS_WRITTEN, refusals };
  const relying = relyingOnTransaction(script, conversion.substitutions);
  if (relying && needed)
    refusals.push({
      statement: needed,
      reason: `has an online form only outside a transaction, and the ${relying.verb}${lineOf(relying) ? ` on line ${lineOf(relying)}` : ''} relies on one`,
      remedy: 'Put the two into separate migrations.',
    });
  if (relying) return { ...AS_WRITTEN, refusals };
  let objection = await objectionTo(conversion, script, findings, scene);
  if (objection) {
    // A foreign key may have to go before the key that it refers to can.
    conversion = await convert(script, findings, scene, 'unique');
    objection = await objectionTo(conversion, script, findings, scene);
  }
  if (objection) {
    await sandbox.backToMark();
    await survey(script, scene);
    return { ...AS_WRITTEN, refusals: needed ? [...refusals, objection] : refusals };
  }
  // The BEGIN and COMMIT around a script go with its transaction.
  const wrapping = script.statements.flatMap((each, i) =>
    script.isOneTransaction && controlsTransaction(each) ? { first: i, last: i, parts: [] } : [],
  );
  return { substitutions: [...wrapping, ...conversion.substitutions], refusals, isSplit: script.isOneTransaction };
}

/** Decides from the SQL and the catalogue, and by trying each statement on empty temporary copies of its tables. */
export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const { connection, scripts, tables, isLarge } = request;
  const statements = scripts
    .flatMap((script) => script.statements.slice(script.unfinished ? 0 : script.done))
    .filter((each) => !onlyInserts(each));
  const text = statements.map((each) => each.text).join('\n');
  // These may reach a table without naming it.
  const mayReachAny = /\b(INDEX|REINDEX|DOMAIN|CLUSTER|VACUUM|TABLESPACE|PARTITION|SELECT)\b/i.test(text);
  let hasLarge = await isLarge();
  for (const table of tables) hasLarge ||= (mayReachAny || mentionsName(text, table.name)) && (await isLarge(table));
  if (hasLarge) {
    return Sandbox.during(connection, statements, async (sandbox) => {
      const forms: OnlineForm[] = [];
      for (const script of scripts) forms.push(await formOf(script, sandbox, request));
      return forms;
    });
  }
  return scripts.map(({ statements: all, done, isAllowed }) => ({
    ...AS_WRITTEN,
    refusals: all
      .slice(done)
      .filter((each) => tables.length > 0 && (isOpaque(each) || each.verb === 'EXECUTE') && !isAllowed(each))
      .map((each) => cannotJudge(each, 'what it runs is not known before it does')),
  }));
}
