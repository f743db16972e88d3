// Tries the online form of a script in the sandbox. It must not block, and must leave the same schema as the script.
import { operationOf } from '../../../sql/statements/read.js';
import { sqlOfPart } from '../../parts.js';
import type { OnlineSubstitution, Refusal } from '../../schema/live-changes.js';
import { type Finding, noForm } from './judge.js';
import type { Fact } from './sandbox.js';
import { largeWorkIn, type ScriptContext } from './script-context.js';
import { allowsWrites } from './traits.js';

/** A text that is equal for equal schemas, whatever their oids. */
function comparable(facts: readonly Fact[]): string {
  const lines = facts.map((fact) => [fact.tableName, fact.kind, fact.name, fact.definition, fact.parent].join(' '));
  return String(lines.sort());
}

/** Whether a statement is one of the two with which an online form reads a whole table while writes go on. */
function isOnlineStep({ request }: ScriptContext, text: string): boolean {
  const operation = operationOf({ text, rules: request.connection.dialect.rules });
  if (operation.kind === 'create-index') return operation.isConcurrent;
  if (operation.kind !== 'alter-table') return false;
  return operation.actions.length === 1 && operation.actions[0]?.kind === 'validate-constraint';
}

/** `replaced` are the findings of the statements that the parts replace, and `blamed` is the one that a refusal names. */
async function checkParts(
  context: ScriptContext,
  { parts }: OnlineSubstitution,
  replaced: readonly Finding[],
  blamed: Finding,
): Promise<Refusal | undefined> {
  for (const text of parts.flatMap(sqlOfPart)) {
    const unchanged = replaced.find(({ statement }) => statement.text === text);
    if (unchanged && !unchanged.outcome) continue;
    const outcome = await context.sandbox.attempt(text);
    if (outcome === undefined || typeof unchanged?.outcome === 'string') continue;
    if (typeof outcome === 'string') return noForm(blamed, outcome);
    const isAccepted =
      unchanged &&
      (unchanged.refusal || context.script.isAllowed(unchanged.statement) || allowsWrites(unchanged.operation));
    const blocking = isAccepted || isOnlineStep(context, text) ? undefined : await largeWorkIn(context, outcome);
    if (blocking) return noForm({ ...blamed, blocking });
  }
  return undefined;
}

/** Returns the sandbox to the start of the script, and leaves it as the online form does. */
export async function checkForm(
  context: ScriptContext,
  findings: readonly Finding[],
  substitutions: readonly OnlineSubstitution[],
): Promise<Refusal | undefined> {
  const { sandbox, script } = context;
  await sandbox.backToMark();
  let blamed = findings[0] as Finding;
  for (let i = 0; i < findings.length; i++) {
    const finding = findings[i] as Finding;
    const substitution = substitutions.find(({ first }) => first === script.done + i);
    if (!substitution) {
      if (finding.outcome) await sandbox.attempt(finding.statement.text);
      continue;
    }
    const replaced = findings.slice(i, substitution.last - script.done + 1);
    blamed = replaced.findLast(({ blocking }) => blocking) ?? finding;
    const refusal = await checkParts(context, substitution, replaced, blamed);
    if (refusal) return refusal;
    i += replaced.length - 1;
  }
  const isSame = comparable(await sandbox.facts()) === comparable(findings.at(-1)?.after ?? []);
  return isSame ? undefined : noForm(blamed, 'it would not leave the same schema');
}
