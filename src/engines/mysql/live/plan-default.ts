// The server copies a table to add a column whose default differs from row to row. Added in steps, it blocks nothing.

import { mysql } from '../../../sql/dialects/mysql.js';
import type { ColumnDefinition } from '../../../sql/statements/operations.js';
import { type Part, standalone } from '../../parts.js';
import type { Alteration } from './alteration.js';
import type { Probes } from './probes.js';

/** The actions that come before the fill of a column, and those that come after it. */
export interface DefaultSteps {
  column: string;
  before: string[];
  after: string[];
}

function stepsOf({ name, type, clauses, source }: ColumnDefinition): DefaultSteps | undefined {
  const [value] = clauses.flatMap((clause) => (clause.kind === 'default' ? clause.value : []));
  const isComputed = value?.tokens.some(({ key }) => key === '(' || key === 'NEXT');
  if (!isComputed || clauses.some(({ kind }) => !/^(default|null|not-null|other)$/.test(kind))) return undefined;
  const column = mysql.quoteName(name);
  const others = clauses.flatMap((clause) => (clause.kind === 'other' ? clause.source.text : []));
  return {
    column: name,
    before: [['ADD', column, type.text, ...others].join(' '), `ALTER ${column} SET DEFAULT (${value?.text})`],
    after: clauses.some(({ kind }) => kind === 'not-null') ? [`MODIFY ${source.text}`] : [],
  };
}

/** Gives the steps for a statement that only adds such a column, if the server takes each on a copy of `probe`. */
export async function tryDefaultSteps(
  { actions: [action, ...others] }: Alteration,
  probe: string,
  probes: Probes,
): Promise<DefaultSteps | undefined> {
  const steps = action?.kind === 'add-column' && others.length === 0 ? stepsOf(action.column) : undefined;
  const name = steps && (await probes.like(probe));
  if (!steps || typeof name !== 'string') return undefined;
  for (const step of [...steps.before, ...steps.after])
    if (await probes.attempt(`ALTER TABLE ${name} ${step}, LOCK=NONE`)) return undefined;
  return steps;
}

export function partsOfDefault({ table }: Alteration, { before, after }: DefaultSteps, fill: Part): Part[] {
  const alter = (action: string): Part => standalone(`ALTER TABLE ${table.source.text} ${action}, LOCK=NONE`);
  return [...before.map(alter), fill, ...after.map(alter)];
}
