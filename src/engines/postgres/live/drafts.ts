// Chooses the online form of each statement by itself, without a look at the statements around it.
import type { CreateIndex, Operation } from '../../../sql/statements/operations.js';
import { tokensOf } from '../../../sql/tokens.js';
import { type Part, standalone } from '../../parts.js';
import type { Refusal } from '../../schema/live-changes.js';
import type { NewConstraint } from './constraints.js';
import { type Addition, type PartitionIndex, partitionedIndexParts } from './forms.js';
import { AT_QUIET_TIME, type Finding, noForm } from './judge.js';
import type { Fact } from './sandbox.js';
import { isLargeCopy, type ScriptContext } from './script-context.js';
import { addedBy } from './survey.js';
import { changedTable, isConcurrent, requiredWithoutValue } from './traits.js';

/** An index or constraint that a statement adds, with the fact that its trial left in the catalogue. */
export interface PlannedAddition extends Addition {
  fact: Fact;
  /** What is gone once it has replaced its predecessors. */
  replacedFacts: Fact[];
  constraint?: NewConstraint;
}

export interface Draft {
  finding: Finding;
  /** What is added in steps that do not block. */
  additions: PlannedAddition[];
  /**
   * The names of what the statement drops, adds NOT VALID or validates, where an addition now does that instead.
   * A DROP NOT NULL has its text here.
   */
  postponed: Set<string>;
  /** The index of the last statement that must run before this one's work is complete. */
  completedBy: number;
  /** The whole online form, where other statements cannot change it. */
  parts?: Part[];
  /** The statement does not block if it has a transaction to itself. */
  needsOwnTransaction?: boolean;
  refusal?: Refusal;
}

type Choice = Partial<Pick<Draft, 'additions' | 'parts' | 'needsOwnTransaction' | 'refusal'>>;

/** The order in which the constraints of one statement are added. A foreign key may need a key that is added with it. */
const ORDER = ['required', 'n', 'p', 'u', 'c', 'f'];

function schemaOf({ sandbox }: ScriptContext, oid: string, written?: string): string {
  return sandbox.originals.get(oid)?.schema ?? written ?? sandbox.ownSchema;
}

function additionOf(context: ScriptContext, { operation }: Finding, fact: Fact): PlannedAddition {
  const schema = schemaOf(context, fact.table, changedTable(operation)?.schema);
  return { fact, name: fact.name, schema, replaces: [], replacedFacts: [] };
}

/** Pairs the constraints in an ALTER TABLE with those that its trial made. Gives none if one of them was not made. */
export function constraintAdditions(context: ScriptContext, finding: Finding): PlannedAddition[] {
  const isOfTarget = ({ table }: Fact): boolean => table === finding.target;
  const added = addedBy(finding).filter(isOfTarget);
  const constraints = finding.actions.flatMap((action) => action.constraints);
  const candidatesFor = ({ kind, name, columns }: NewConstraint): Fact[] => {
    if (kind === 'required') return finding.after.filter((fact) => isOfTarget(fact) && fact.name === columns[0]);
    if (name !== undefined) return added.filter((fact) => fact.name === name);
    return added.filter((fact) => !constraints.some((other) => other.name === fact.name));
  };
  const additions: PlannedAddition[] = [];
  for (const constraint of constraints) {
    const fact = candidatesFor(constraint).find(
      (each) => each.kind === constraint.kind && !additions.some((addition) => addition.fact === each),
    );
    if (!fact) return [];
    additions.push({ ...additionOf(context, finding, fact), constraint });
  }
  return additions.sort((a, b) => ORDER.indexOf(a.fact.kind) - ORDER.indexOf(b.fact.kind));
}

function chooseForAlterTable(context: ScriptContext, finding: Finding): Choice {
  const additions = constraintAdditions(context, finding).filter(({ constraint }) => !constraint?.isNotValid);
  if (additions.length > 0 || finding.actions.some(({ fill }) => fill)) return { additions };
  const validates = finding.actions.some(({ action }) => action.kind === 'validate-constraint');
  if (validates) return { needsOwnTransaction: true };
  const column = finding.actions.map(({ action }) => requiredWithoutValue(action)).find(Boolean);
  if (!column) return { refusal: noForm(finding) };
  const reason = `adds the column ${column} as NOT NULL without a default, which fails on a table that has rows`;
  return { refusal: { statement: finding.statement, reason, remedy: 'Give the column a default.' } };
}

function partitionIndexes(context: ScriptContext, finding: Finding): PartitionIndex[] {
  const added = addedBy(finding);
  const indexes = finding.after.filter(
    (fact) => fact.kind === 'i' && (added.includes(fact) || added.some(({ name }) => name === fact.parent)),
  );
  const depth = ({ parent }: Fact): number =>
    indexes.filter(({ name }) => name === parent).reduce((_, above) => depth(above) + 1, 0);
  return indexes
    .sort((a, b) => depth(a) - depth(b))
    .map((fact) => ({
      schema: schemaOf(context, fact.table),
      table: fact.tableName,
      name: fact.name,
      parent: fact.parent,
      kind: !added.includes(fact) ? 'existing' : finding.partitioned.includes(fact.table) ? 'partitioned' : 'leaf',
    }));
}

function chooseForCreateIndex(context: ScriptContext, finding: Finding, operation: CreateIndex): Choice {
  if (finding.partitioned.includes(finding.target ?? ''))
    return { parts: partitionedIndexParts(operation, partitionIndexes(context, finding)) };
  const fact = addedBy(finding).find(({ table }) => table === finding.target);
  return fact ? { additions: [additionOf(context, finding, fact)] } : { refusal: noForm(finding) };
}

/** A REINDEX needs no trial, because its concurrent form leaves the same indexes under the same names. */
async function chooseForReindex(
  context: ScriptContext,
  { statement, before }: Finding,
  { names: [named] }: Extract<Operation, { kind: 'maintain' }>,
): Promise<Choice> {
  const { sandbox, request } = context;
  const scope = tokensOf(statement).find(({ key }) => /^(INDEX|TABLE|SCHEMA|DATABASE|SYSTEM)$/.test(key));
  if (!scope) return {};
  const isOfOneTable = scope.key === 'INDEX' || scope.key === 'TABLE';
  const rebuilt = before.filter(({ name, table }) =>
    scope.key === 'INDEX' ? name === named?.name : !isOfOneTable || (named && table === sandbox.find(named)),
  );
  // If the table has no copy, as with a materialised view, any large table may be the one that is meant.
  const isLarge =
    isOfOneTable && rebuilt[0]
      ? await isLargeCopy(context, rebuilt[0].table)
      : (await Promise.all(request.tables.map(request.isLarge))).includes(true);
  if (!isLarge) return {};
  if (scope.key === 'SYSTEM' || rebuilt.some(({ kind }) => kind === 'x')) {
    const reason = 'rebuilds an index that the server cannot rebuild concurrently';
    return { refusal: { statement, reason, remedy: AT_QUIET_TIME } };
  }
  const end = scope.start + scope.text.length;
  return { parts: [standalone(`${statement.text.slice(0, end)} CONCURRENTLY${statement.text.slice(end)}`)] };
}

async function choose(context: ScriptContext, finding: Finding): Promise<Choice> {
  const { statement, operation, blocking, refusal } = finding;
  if (refusal) return { refusal };
  if (context.script.isAllowed(statement)) return {};
  switch (operation.kind) {
    case 'alter-table':
      return blocking ? chooseForAlterTable(context, finding) : {};
    case 'create-index':
      return blocking ? chooseForCreateIndex(context, finding, operation) : {};
    case 'maintain':
      return operation.verb === 'REINDEX' && !isConcurrent(operation)
        ? chooseForReindex(context, finding, operation)
        : {};
    default:
      return blocking ? { refusal: noForm(finding) } : {};
  }
}

export async function draftsOf(context: ScriptContext, findings: readonly Finding[]): Promise<Draft[]> {
  const drafts: Draft[] = [];
  for (const [i, finding] of findings.entries())
    drafts.push({ finding, additions: [], postponed: new Set(), completedBy: i, ...(await choose(context, finding)) });
  return drafts;
}
