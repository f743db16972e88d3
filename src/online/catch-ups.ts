// Plans the catch-ups of a script, which repeat its fills on the rows that the application has added meanwhile.
import type { Batches, CatchUp } from '../engines/parts.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { operationOf } from '../sql/statements/read.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName } from '../sql/tokens.js';
import type { Candidate } from './batch-obstacles.js';

/** A column that the script adds. After IF NOT EXISTS in a part that has run, it may have been there before. */
export interface NewColumn {
  name: string;
  hasDefault: boolean;
  isCertain: boolean;
}

export interface Fill extends Candidate {
  index: number;
  /** The new columns that it sets. A statement that only asks for batches may set others, and then has none here. */
  columns: NewColumn[];
  /** Its own text, and that of the views and functions that it uses. */
  reachedText: string;
  runsTriggers: boolean;
  isAsked: boolean;
  obstacle?: string;
}

/** A statement that forbids NULL in a new column. */
export interface Requirement {
  index: number;
  table: TrackedTable;
  column: NewColumn;
}

interface FilledScript {
  statements: readonly Statement[];
  done: number;
  /** Those that have run, and those that will run in batches. */
  fills: readonly Fill[];
  requirements: readonly Requirement[];
  dialect: Dialect;
  batchesOf(fills: readonly Fill[]): Batches;
}

function nullsAdvice({ table, column }: Requirement): string {
  return `${table.name.name}.${column.name} was filled just before this, and some rows have NULL in it all the same. Either the application keeps writing such rows, or the UPDATE leaves them so. Deploy code that writes the column, give it a default, or fill those rows yourself.`;
}

function usesColumnOf(fill: Fill, other: Fill): boolean {
  return other.columns.some(({ name }) => mentionsName(fill.reachedText, name));
}

/** Splits the fills of a table into groups that can be repeated alone, since no later group sets what they use. */
function groupsOf(fills: readonly Fill[]): Fill[][] {
  const groups: Fill[][] = [];
  for (const fill of fills) {
    const from = groups.findIndex((group) => group.some((earlier) => usesColumnOf(earlier, fill)));
    groups.push([...(from < 0 ? [] : groups.splice(from).flat()), fill]);
  }
  return groups;
}

/** A row whose columns are all NULL is as it was before the group, unless the group reads a default that it changes. */
function catchUpOf(group: readonly Fill[], { dialect, batchesOf }: FilledScript): CatchUp[] {
  const columns = [...new Set(group.flatMap((fill) => fill.columns))];
  const read = group.flatMap(({ write }) => [...write.assignments.map(({ value }) => value), write.where]);
  const readsOwnResult = columns.some(
    ({ name, hasDefault }) => hasDefault && read.some((source) => mentionsName(source?.text ?? '', name)),
  );
  const empty = columns.filter(({ hasDefault }) => !hasDefault).map(({ name }) => dialect.quoteName(name));
  return empty.length === 0 || readsOwnResult ? [] : [{ ...batchesOf(group), columns: empty }];
}

/** These touch only rows on which the statement would fail, so they cannot change the result of a plain commit. */
function catchUpsBefore(requirement: Requirement, script: FilledScript): CatchUp[] {
  const { index, table, column } = requirement;
  const groups = groupsOf(script.fills.filter((fill) => fill.table === table && fill.index < index));
  const own = groups.findIndex((group) => group.some(({ columns }) => columns.includes(column)));
  const required = { column: script.dialect.quoteName(column.name), advice: nullsAdvice(requirement) };
  return groups
    .slice(0, own + 1)
    .flatMap((group) => catchUpOf(group, script))
    .map((catchUp) => ({ ...catchUp, columns: [...new Set([...catchUp.columns, required.column])], required }));
}

/** The index of the first statement after which a group might fill a row that it rightly left NULL before. */
function endOfRepeatability(group: readonly Fill[], { statements, fills }: FilledScript): number {
  const end = statements.findIndex((statement, index) => {
    if (index <= (group[0]?.index ?? 0)) return false;
    const other = fills.find((fill) => fill.index === index);
    if (other) return !group.includes(other) && group.some((fill) => fill.index < index && usesColumnOf(fill, other));
    const { kind } = operationOf(statement);
    return !/^(alter-table|create-index|create-table)$/.test(kind) && !/^(COMMENT|GRANT|ANALYZE)$/.test(statement.verb);
  });
  return end < 0 ? statements.length : end;
}

/** A rerun cannot tell a new row from one that the fill left NULL, so it repeats only what does nothing to the latter. */
function catchUpsOfRerun(table: TrackedTable, script: FilledScript): [number, CatchUp[]][] {
  const begun = script.fills.filter((fill) => fill.table === table && fill.index < script.done);
  return groupsOf(begun).flatMap((group) => {
    const differs = group.some(
      ({ runsTriggers, reachedText }) => runsTriggers || /\brand(om)?\s*\(/i.test(reachedText),
    );
    const end = endOfRepeatability(group, script);
    return differs || end < script.done ? [] : [[end, catchUpOf(group, script)]];
  });
}

/** Gives the catch-ups by the index of the statement that they precede. */
export function planCatchUps(script: FilledScript): Map<number, CatchUp[]> {
  const planned = [...new Set(script.fills.map(({ table }) => table))].flatMap((table) =>
    catchUpsOfRerun(table, script),
  );
  for (const requirement of script.requirements) planned.push([requirement.index, catchUpsBefore(requirement, script)]);
  const catchUps = new Map<number, CatchUp[]>();
  for (const [index, more] of planned)
    if (more.length > 0) catchUps.set(index, [...(catchUps.get(index) ?? []), ...more]);
  return catchUps;
}
