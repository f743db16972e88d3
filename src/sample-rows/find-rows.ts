// Finds rows that a table accepts, by inserting candidates and changing the values that the engine refuses.
import type { ForeignKey } from '../engines/schema/model.js';
import { type Literals, NULL, type RowAccess } from '../engines/schema/row-access.js';
import { columnsInRefusal } from './refused-columns.js';
import {
  fallbacksFor,
  isAllowed,
  plansFor,
  preferredValuesFor,
  type RowPlan,
  repeatsFirstRow,
  repeatsUnique,
  wantsNull,
} from './row-plans.js';
import type { RowWriter } from './row-writer.js';
import { seededRandom } from './seeded-random.js';
import type { TableShape } from './table-shape.js';

export interface SampleRow {
  plan: RowPlan;
  values: Map<string, string>;
}

/**
 * The values that each foreign key can refer to. A key in a cycle is not listed: its columns get arbitrary values,
 * which are corrected once the referenced table has rows.
 */
export type Parents = Map<ForeignKey, Literals[]>;

export interface Search {
  shape: TableShape;
  parents: Parents;
  /** The foreign keys that refer to the table that they belong to. */
  selfReferences: ForeignKey[];
  /** The rows that the table has already. */
  existing: ReadonlyMap<string, string>[];
  access: RowAccess;
  isWanted(plan: RowPlan): boolean;
}

/** One column, or all columns of a foreign key, with the values to try. */
interface Choice {
  columns: string[];
  options: Literals[];
  /** How many of the first `options` are the values that the row's plan asks for. The rest are fallbacks. */
  preferred: number;
  /** The index of the option that is being tried. */
  at: number;
}

const FIRST_ROW_TRIES = 400;
const LATER_ROW_TRIES = 40;

function keyChoice(
  { shape }: Search,
  key: ForeignKey,
  parents: readonly Literals[],
  plan: RowPlan,
  first?: SampleRow,
): Choice {
  const { columns } = key;
  const allowed = (tuples: readonly Literals[] = []): Literals[] =>
    tuples.filter((tuple) => isAllowed(shape, columns, tuple));
  const rows = allowed(parents);
  const isNullable = (name: string): boolean => Boolean(shape.fields.find((field) => field.name === name)?.nullable);
  // Each foreign key starts at a different parent row, so that two keys to the same table get different values.
  const start = plan.index + shape.foreignKeys.indexOf(key);
  const rotated = rows.map((_, i) => rows[(start + i) % rows.length] as Literals);
  const empty = columns.some(isNullable)
    ? [columns.map((name, i) => (isNullable(name) ? NULL : (rotated[0]?.[i] ?? '0')))]
    : [];
  const same =
    first && columns.every((name) => repeatsFirstRow(shape, plan, name))
      ? [columns.map((name) => first.values.get(name) ?? NULL)]
      : [];
  const seeded =
    plan.kind === 'listed'
      ? allowed(shape.seededParents[shape.foreignKeys.indexOf(key)]).slice(plan.nth, plan.nth + 1)
      : [];
  const preferred = columns.some((name) => wantsNull(shape, plan, name)) ? empty : [...seeded, ...same];
  return { columns, options: [...preferred, ...rotated, ...empty], preferred: preferred.length, at: 0 };
}

/** `acceptedFallbacks` holds, for each column, the index of the fallback that the engine accepted in the first row. */
function choicesFor(
  search: Search,
  plan: RowPlan,
  first: SampleRow | undefined,
  acceptedFallbacks: ReadonlyMap<string, number>,
): Choice[] {
  const { shape, parents, access } = search;
  const keys = [...parents].map(([key, rows]) => keyChoice(search, key, rows, plan, first));
  const free = shape.fields.filter(({ name }) => !keys.some(({ columns }) => columns.includes(name)));
  return [
    ...keys,
    ...free.map((field): Choice => {
      const earlier = first?.values.get(field.name);
      const preferred = preferredValuesFor(shape, field, plan, earlier, access);
      const fallbacks = fallbacksFor(field, plan, access);
      const likely = first ? [fallbacks[acceptedFallbacks.get(field.name) ?? 0] ?? NULL, earlier ?? NULL] : [];
      const options = first || preferred.length > 0 ? [...new Set([...preferred, ...likely, ...fallbacks])] : fallbacks;
      return {
        columns: [field.name],
        options: options.map((value) => [value]),
        preferred: new Set(preferred).size,
        at: 0,
      };
    }),
  ];
}

/**
 * Builds a row from the current choices. Foreign keys that share a column must agree on its value, so a later key skips
 * to a parent row that agrees. Returns undefined if there is no such row.
 */
function valuesOf(
  { shape, selfReferences }: Search,
  plan: RowPlan,
  choices: readonly Choice[],
  earlier: readonly SampleRow[],
): Map<string, string> | undefined {
  const values = new Map<string, string>();
  for (const { columns, options, at } of choices) {
    const fitting = [...options.slice(at), ...options.slice(0, at)].find((option) =>
      columns.every((name, i) => (values.get(name) ?? option[i]) === option[i]),
    );
    if (!fitting) return undefined;
    for (const [i, name] of columns.entries()) values.set(name, fitting[i] as string);
  }
  for (const { columns, references } of selfReferences) {
    const own = columns.filter((name, i) => name !== references.columns[i]);
    const isNullable = own.every((name) => shape.fields.some((field) => field.name === name && field.nullable));
    const isSibling = (row: SampleRow): boolean =>
      columns.every((name) => own.includes(name) || row.values.get(name) === values.get(name));
    const parent = (
      repeatsFirstRow(shape, plan, own[0] ?? '') ? earlier.filter(isSibling)[0] : earlier.findLast(isSibling)
    )?.values;
    const isRoot = isNullable && (!parent || own.some((name) => values.get(name) === NULL));
    for (const [i, name] of columns.entries())
      if (own.includes(name))
        values.set(name, isRoot ? NULL : ((parent ?? values).get(references.columns[i] ?? '') ?? NULL));
  }
  return new Map(shape.fields.map(({ name }) => [name, values.get(name) ?? NULL]));
}

export function insertOf({ shape, access }: Pick<Search, 'shape' | 'access'>, rows: readonly SampleRow[]): string {
  return access.insert(
    shape.table,
    shape.fields.map(({ name }) => name),
    rows.map(({ values }) => [...values.values()]),
  );
}

/**
 * Changes the choices for the columns that the engine refused. Preferred values are given up first, and after that the
 * options are picked at random.
 */
function changeChoices(
  choices: readonly Choice[],
  refusedColumns: readonly string[],
  tries: number,
  random: (below: number) => number,
): void {
  const involved = choices.filter(({ columns }) => refusedColumns.some((name) => columns.includes(name)));
  const candidates = (involved.length > 0 ? involved : choices).filter(({ options }) => options.length > 1);
  const stillPreferred = candidates.filter(({ at, preferred }) => at < preferred);
  if (candidates.length === 1 || stillPreferred.length > 0) {
    for (const choice of stillPreferred.length > 0 ? stillPreferred.slice(involved.length > 0 ? -1 : 0) : candidates)
      choice.at = (choice.at + 1) % choice.options.length;
    return;
  }
  const picked = random(candidates.length || 1);
  for (const [i, choice] of candidates.entries()) {
    if (i !== picked && random(involved.length > 0 ? 3 : 2) > 0) continue;
    const open = choice.options.length - choice.preferred;
    const isLast = random(4) === 0;
    // Early options are the most likely to be accepted, so they are favoured. So is the last, which is NULL if the
    // column allows it.
    choice.at = choice.preferred + (isLast ? open - 1 : random(Math.min(open, 2 + Math.floor(tries / 4)) || 1));
  }
}

function repeatedColumn(
  { shape, existing }: Search,
  values: SampleRow['values'],
  earlier: readonly SampleRow[],
): string | undefined {
  return repeatsUnique(shape, values, [...existing, ...earlier.map((row) => row.values)]);
}

/** Changes `choices` until the engine accepts the row or the tries run out. `refusal` is the engine's last error. */
async function insertOneRow(
  search: Search,
  writer: RowWriter,
  { plan, choices, earlier }: { plan: RowPlan; choices: readonly Choice[]; earlier: readonly SampleRow[] },
  random: (below: number) => number,
): Promise<{ row?: SampleRow; refusal?: string }> {
  const tried = new Map<string, string[]>();
  const keyColumns = [...search.parents.keys()].flatMap(({ columns }) => columns);
  const mostTries = earlier.length === 0 ? FIRST_ROW_TRIES : LATER_ROW_TRIES;
  let refusal: string | undefined;
  for (let tries = 0; tries < mostTries; tries++) {
    const values = valuesOf(search, plan, choices, earlier);
    const insert = values && insertOf(search, [{ plan, values }]);
    const repeated = values && repeatedColumn(search, values, earlier);
    if (insert && repeated) tried.set(insert, [repeated]);
    if (values && insert && !tried.has(insert)) {
      const error = await writer.attempt(insert);
      if (!error) return { row: { plan, values }, refusal };
      refusal = error.message.split('\n')[0] ?? '';
      tried.set(insert, columnsInRefusal(search.shape, error.message, values));
    }
    changeChoices(choices, tried.get(insert ?? '') ?? keyColumns, tries, random);
  }
  return { refusal };
}

/** Inserts the planned rows that the table accepts, and returns them. `refusal` says why a row was last refused. */
export async function findRows(search: Search, writer: RowWriter): Promise<{ rows: SampleRow[]; refusal?: string }> {
  const plans = plansFor(search.shape);
  const offered: SampleRow[] = [];
  for (const plan of plans) {
    const values = valuesOf(
      search,
      plan,
      choicesFor(search, plan, offered[0], new Map()),
      offered.filter((row) => search.isWanted(row.plan)),
    );
    if (values && !repeatedColumn(search, values, offered)) offered.push({ plan, values });
  }
  const wanted = offered.filter(({ plan }) => search.isWanted(plan));
  // Most tables accept all their rows unchanged, so a single INSERT of all of them is tried first.
  if (offered.length === plans.length && (wanted.length === 0 || !(await writer.attempt(insertOf(search, wanted)))))
    return { rows: wanted };
  const rows: SampleRow[] = [];
  const acceptedFallbacks = new Map<string, number>();
  const random = seededRandom();
  let refusal = 'it needs a row in a table that has none';
  for (const plan of plans.filter(search.isWanted)) {
    const choices = choicesFor(search, plan, rows[0], acceptedFallbacks);
    const found = await insertOneRow(search, writer, { plan, choices, earlier: rows }, random);
    refusal = found.refusal ?? refusal;
    if (found.row && rows.length === 0 && plan.kind === 'plain')
      for (const { columns, at } of choices) acceptedFallbacks.set(String(columns), at);
    if (found.row) rows.push(found.row);
    if (rows.length === 0) break;
  }
  return { rows, refusal };
}
