// Turns what the survey has found into the parts that run in place of each statement.
import type { Statement } from '../../../sql/script.js';
import { mentionsName, TokenReader } from '../../../sql/tokens.js';
import { inTransaction, type Part } from '../../parts.js';
import { DOES, type OnlineScript, type OnlineSubstitution, type Refusal } from '../../schema/live-changes.js';
import { clauses } from '../schema/ddl.js';
import {
  type Addition,
  constraintParts,
  dropIndexPart,
  indexParts,
  type PartitionIndex,
  partitionedIndexParts,
} from './forms.js';
import type { Fact } from './sandbox.js';
import type { Constraint } from './statements.js';
import type { Finding, Scene } from './survey.js';

/** One index or constraint that a statement adds. */
interface Item extends Addition {
  fact: Fact;
  constraint?: Constraint;
}

interface Draft {
  finding: Finding;
  items: Item[];
  /** The names of what it would drop, or add without a check, that a later statement's form takes care of. */
  postponed: Set<string>;
  /** The index of the last statement that it depends on. */
  until: number;
  /** Parts that do not depend on other statements. */
  parts?: Part[];
  /** It only needs a transaction of its own. */
  isApart?: boolean;
}

export interface Conversion {
  substitutions: OnlineSubstitution[];
  refusals: Refusal[];
  /** The first statement that would block as it is written. Without one, the substitutions are only nicer. */
  needed?: Statement;
}

const ORDER = ['required', 'n', 'p', 'u', 'c', 'f'];

export function noForm({ statement, heavy }: Finding, why = ''): Refusal {
  const what = heavy ? `${DOES[heavy.work]} ${heavy.table} under a lock, and ` : '';
  return {
    statement,
    reason: `${what}has no online form${why && `: ${why}`}`,
    remedy:
      'Run it at a quiet time. If it makes several changes, each may have an online form in a migration of its own.',
  };
}

function addedBy({ before, after }: Finding): Fact[] {
  return after.filter((fact) => !before.some(({ oid, kind }) => oid === fact.oid && kind === fact.kind));
}

function removedBy({ before, after }: Finding): Fact[] {
  return before.filter((fact) => !after.some(({ oid }) => oid === fact.oid));
}

function schemaOf(oid: string, { sandbox }: Scene, written?: string): string {
  return sandbox.originals.get(oid)?.schema ?? written ?? sandbox.ownSchema;
}

/** Pairs the constraints in a statement's text with those that the plain run has made, in order. */
function itemsOf(finding: Finding, scene: Scene): Item[] | undefined {
  const { alteration, build, target = '' } = finding;
  const schema = schemaOf(target, scene, (alteration ?? build)?.table.schema);
  const added = addedBy(finding).filter(({ table }) => table === target);
  if (build) return added.slice(0, 1).map((fact) => ({ fact, name: fact.name, schema, replaces: [] }));
  const constraints = alteration?.actions.flatMap((action) => action.constraints) ?? [];
  const unnamed = added.filter((fact) => !constraints.some(({ name }) => name === fact.name));
  const items: Item[] = [];
  for (const constraint of constraints) {
    const { kind, name, columns } = constraint;
    const isIt = (fact: Fact): boolean =>
      fact.kind === kind && (kind === 'required' ? fact.name === columns[0] : name === undefined || fact.name === name);
    const fact = (
      kind === 'required' ? finding.after.filter(({ table }) => table === target) : name === undefined ? unnamed : added
    ).find((each) => isIt(each) && !items.some((item) => item.fact === each));
    if (!fact) return undefined;
    items.push({ fact, constraint, name: fact.name, schema, replaces: [] });
  }
  return items.sort((a, b) => ORDER.indexOf(a.fact.kind) - ORDER.indexOf(b.fact.kind));
}

function partitionIndexes(finding: Finding, scene: Scene): PartitionIndex[] {
  const added = addedBy(finding);
  const indexes = finding.after.filter(
    (fact) => fact.kind === 'i' && (added.includes(fact) || added.some(({ name }) => name === fact.parent)),
  );
  const depth = ({ parent }: Fact): number =>
    indexes.filter(({ name }) => name === parent).reduce((_, above) => depth(above) + 1, 0);
  return indexes
    .sort((a, b) => depth(a) - depth(b))
    .map((fact) => ({
      schema: schemaOf(fact.table, scene),
      table: fact.tableName,
      name: fact.name,
      parent: fact.parent,
      kind: !added.includes(fact) ? 'old' : finding.partitioned.includes(fact.table) ? 'partitioned' : 'leaf',
    }));
}

/** REINDEX is not tried, since its online form leaves the same names. */
async function reindexing(
  { statement, before }: Finding,
  { sandbox, isLarge, request }: Scene,
): Promise<Part[] | Refusal | undefined> {
  const reader = TokenReader.of(statement);
  if (!reader.take('REINDEX') || reader.tokens.some(({ key }) => key === 'CONCURRENTLY')) return undefined;
  reader.group();
  const word = reader.tokens[reader.at++];
  const named = reader.name();
  const own = before.filter(({ name, table }) =>
    word?.key === 'INDEX' ? name === named.name : word?.key !== 'TABLE' || table === sandbox.find(named),
  );
  // Without a copy, such as of a materialised view, any large table may be the one.
  const isOfMany = (word?.key !== 'INDEX' && word?.key !== 'TABLE') || own.length === 0;
  const sizes = await Promise.all(
    isOfMany ? request.tables.map(request.isLarge) : own.slice(0, 1).map(({ table }) => isLarge(table)),
  );
  if (!word || !sizes.includes(true)) return undefined;
  if (word.key === 'SYSTEM' || own.some(({ kind }) => kind === 'x'))
    return {
      statement,
      reason: 'rebuilds an index that the server cannot rebuild concurrently',
      remedy: 'Run it at a quiet time.',
    };
  const cut = word.start + word.text.length;
  return [{ kind: 'standalone', sql: `${statement.text.slice(0, cut)} CONCURRENTLY${statement.text.slice(cut)}` }];
}

function succeeds({ fact: next }: Item, old: Fact, keys: 'all' | 'unique'): boolean {
  const columnsOf = ({ definition }: Fact): string => definition.split(' REFERENCES ')[0] ?? '';
  if (next.table !== old.table) return false;
  if (old.isUnique) return next.isUnique && (old.kind !== 'p' || next.kind === 'p');
  return (
    keys === 'all' &&
    next.kind === old.kind &&
    (next.name === old.name || (old.kind === 'f' && columnsOf(next) === columnsOf(old)))
  );
}

/** Puts off each drop of a key until its successor is valid, and each NOT VALID until its validation. */
function postpone(drafts: readonly Draft[], keys: 'all' | 'unique'): void {
  for (const [i, draft] of drafts.entries()) {
    const { statement, alteration, partitioned } = draft.finding;
    const isDropped = ({ name, kind, table }: Fact): boolean =>
      alteration
        ? alteration.actions.some(({ drops }) => drops === name)
        : statement.verb === 'DROP' &&
          kind === 'i' &&
          /^DROP\s+INDEX\b/i.test(statement.text) &&
          !partitioned.includes(table);
    const { text } = statement;
    const dropped = removedBy(draft.finding).filter((fact) => isDropped(fact) && mentionsName(text, fact.name));
    for (const old of dropped) {
      const later = drafts
        .slice(i)
        .flatMap((each) =>
          each.items
            .filter((item) => succeeds(item, old, keys) || (old.isUnique && item.name === old.name))
            .map((item) => ({ each, item })),
        );
      const heir = later.find(({ item }) => item.name === old.name) ?? later.at(-1);
      if (!heir) continue;
      const cascades = /\bCASCADE$/i.test(alteration?.actions.find(({ drops }) => drops === old.name)?.text ?? text);
      heir.item.replaces.push({ name: old.name, isIndex: old.kind === 'i', cascades });
      draft.postponed.add(old.name);
      draft.until = Math.max(draft.until, drafts.indexOf(heir.each));
    }
  }
}

/** A constraint that is added NOT VALID and validated later in the script is added where it is validated. */
function joinValidations(drafts: readonly Draft[], scene: Scene): void {
  for (const [j, draft] of drafts.entries()) {
    for (const { validates } of draft.finding.heavy ? (draft.finding.alteration?.actions ?? []) : []) {
      const isIt = ({ name, constraint }: Item): boolean => name === validates && constraint?.isUnchecked === true;
      const adder = drafts
        .slice(0, j + 1)
        .findLast(({ finding }) => finding.target === draft.finding.target && itemsOf(finding, scene)?.some(isIt));
      const item = adder && itemsOf(adder.finding, scene)?.find(isIt);
      if (!adder || !item?.constraint?.name) continue;
      adder.postponed.add(item.name);
      adder.until = Math.max(adder.until, j);
      draft.postponed.add(item.name);
      draft.items.push(item);
    }
  }
}

function asWritten({ text, effect }: Statement): Part {
  return effect === 'standalone' ? { kind: 'standalone', sql: text } : { kind: 'transaction', sql: [text] };
}

function partsOf({ finding, items, postponed, parts }: Draft, isLarge: boolean): Part[] | undefined {
  const { statement, alteration, build, before, target } = finding;
  if (parts) return parts;
  if (build && items[0]) return indexParts(build, items[0]);
  if (alteration && items.length + postponed.size > 0) {
    const { head, tableSql, actions } = alteration;
    const isMoved = (constraint: Constraint): boolean =>
      items.some((item) => item.constraint === constraint) ||
      (constraint.isUnchecked === true && postponed.has(constraint.name ?? ''));
    const left = actions.filter(({ drops, validates }) => !postponed.has(drops ?? validates ?? ''));
    const rest = left.flatMap(({ text, rest: bare, constraints, validates }) =>
      validates ? [] : constraints.some(isMoved) ? (bare ?? []) : text,
    );
    const isRequired = (name: string): boolean =>
      before.some((fact) => fact.table === target && fact.kind === 'required' && fact.name === name);
    return [
      ...(rest.length > 0 ? [inTransaction(`${head} ${rest.join(', ')}`)] : []),
      ...items.flatMap((item, i) => {
        const nullable = item.constraint?.columns.filter((name) => !isRequired(name)) ?? [];
        const own = constraintParts(head, tableSql, item.constraint as Constraint, item, nullable);
        // If it fails, the constraint before it goes too, unless that has taken another's place or required a column.
        const previous = items[i - 1];
        const isUndoable = previous?.replaces.length === 0 && !/^[pn]$/.test(previous.fact.kind);
        return own.map((part): Part => (isUndoable ? { ...part, continues: true } : part));
      }),
      ...left.flatMap(({ text, validates }) => (validates ? inTransaction(`${head} ${text}`) : [])),
    ];
  }
  const reader = TokenReader.of(statement, 200);
  if (!reader.take('DROP INDEX') || (postponed.size === 0 && (!isLarge || reader.key === 'CONCURRENTLY')))
    return undefined;
  reader.take('CONCURRENTLY');
  const mayBeAbsent = reader.take('IF EXISTS');
  const names = reader.names();
  const isPartitioned = removedBy(finding).some(({ table }) => finding.partitioned.includes(table));
  const left = names.filter(({ name }) => !postponed.has(name)).map(clauses.qualified);
  if (reader.key === 'CASCADE' && postponed.size > 0)
    return left.map((name) => inTransaction(`DROP INDEX IF EXISTS ${name} CASCADE`));
  return reader.key === 'CASCADE' || isPartitioned ? undefined : left.map((name) => dropIndexPart(name, mayBeAbsent));
}

/** `keys` says which of the keys and indexes that are replaced must stay until their successors are valid. */
export async function convert(
  script: OnlineScript,
  findings: readonly Finding[],
  scene: Scene,
  keys: 'all' | 'unique',
): Promise<Conversion> {
  const refusals: Refusal[] = [];
  const drafts: Draft[] = [];
  for (const [i, finding] of findings.entries()) {
    const { statement, heavy, refusal, build, alteration, partitioned, target = '' } = finding;
    const draft: Draft = { finding, items: [], postponed: new Set(), until: i };
    drafts.push(draft);
    const reindexed = refusal || script.isAllowed(statement) ? undefined : await reindexing(finding, scene);
    const items = heavy && itemsOf(finding, scene)?.filter(({ constraint }) => !constraint?.isUnchecked);
    if (refusal) refusals.push(refusal);
    else if (Array.isArray(reindexed)) draft.parts = reindexed;
    else if (reindexed) refusals.push(reindexed);
    else if (heavy && build && partitioned.includes(target))
      draft.parts = partitionedIndexParts(build, partitionIndexes(finding, scene));
    else if (items?.length) draft.items = items;
    else if (heavy && alteration?.actions.some(({ validates }) => validates)) draft.isApart = true;
    else if (heavy) refusals.push(noForm(finding));
  }
  joinValidations(drafts, scene);
  postpone(drafts, keys);
  const own: (Part[] | undefined)[] = [];
  for (const draft of drafts) {
    const { statement } = draft.finding;
    const isLarge =
      statement.verb === 'DROP' &&
      !script.isAllowed(statement) &&
      (await scene.isLarge(removedBy(draft.finding)[0]?.table));
    own.push(partsOf(draft, isLarge) ?? (draft.isApart ? [asWritten(statement)] : undefined));
  }
  const substitutions: OnlineSubstitution[] = [];
  for (let first = 0, last = 0; first < drafts.length; first = ++last) {
    for (let i = first; i <= last; i++) last = Math.max(last, drafts[i]?.until ?? 0);
    if (first === last && !own[first]) continue;
    const parts = drafts
      .slice(first, last + 1)
      .flatMap(({ finding }, i) => own[first + i] ?? asWritten(finding.statement));
    substitutions.push({ first: script.done + first, last: script.done + last, parts });
  }
  const needed = drafts.find(({ items, parts, isApart }) => items.length > 0 || parts || isApart)?.finding.statement;
  return { substitutions, refusals, needed };
}
