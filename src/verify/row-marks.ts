// What the marks `data-loss` and `fails-on-rows` accept: everything, or the tables and columns that they name.
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { MARK_NAMES, type Mark, marksIn } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { didYouMean } from '../text/nearest.js';
import type { RowExample } from '../text/row-example.js';

export function subjectOf({ table, column }: Pick<RowChange, 'table' | 'column'>): string {
  return column === undefined ? table : `${table}.${column}`;
}

export class RowMarks {
  /** Says what in the marks means nothing. */
  readonly problems: string[] = [];
  /** Each mark with the tables and columns that it names, in lower case. One that names none accepts everything. */
  private readonly marks: { name: string; subjects: string[] }[];

  constructor(migration: Migration, models: readonly SchemaModel[]) {
    const known = models
      .flatMap(({ tables }) => tables)
      .flatMap((table) => [labelOf(table), ...table.columns.map(({ name }) => `${labelOf(table)}.${name}`)])
      .map((subject) => subject.toLowerCase());
    this.marks = marksIn(migration).map((mark) => ({ name: mark.name, subjects: this.subjectsOf(mark, known) }));
  }

  /** A mark may be followed by a reason in prose, which names nothing. */
  private subjectsOf({ name, words }: Mark, known: readonly string[]): string[] {
    const meant = MARK_NAMES.includes(name) ? undefined : didYouMean(name, MARK_NAMES);
    if (meant) this.problems.push(`allows "${name}", which means nothing. ${meant}`);
    const bare = words.map((word) => word.replace(/["`]|[.:;]$/g, '').toLowerCase());
    const isDotted = (word = ''): boolean => /^[^.(]{2,}\.[^.]/.test(word);
    const end = bare.findIndex((word) => !isDotted(word) && !known.includes(word));
    const named = end < 0 ? bare : bare.slice(0, end);
    const startsReason = end < 0 || named.some(isDotted) || /^[^\p{L}\p{N}]/u.test(bare[end] ?? '');
    const subjects = startsReason ? named : [];
    for (const word of bare.length === 1 ? bare : subjects) {
      const other = known.includes(word) ? undefined : didYouMean(word, known);
      if (other || (isDotted(word) && !known.includes(word)))
        this.problems.push(`allows ${name} for "${word}", which is no table or column. ${other ?? ''}`.trimEnd());
      // A misspelt name must not turn the mark into one that accepts everything.
      if (other && subjects.length === 0) return [word];
    }
    return subjects;
  }

  private accepts(mark: string, table?: string, columns: readonly string[] = []): boolean {
    const wanted = table === undefined ? [] : [table, ...columns.map((column) => `${table}.${column}`)];
    return this.marks.some(
      ({ name, subjects }) =>
        name === mark && (subjects.length === 0 || wanted.some((each) => subjects.includes(each.toLowerCase()))),
    );
  }

  /** Whether `fails-on-rows` accepts only what it names. */
  get namesFailures(): boolean {
    return !this.accepts('fails-on-rows');
  }

  acceptsLoss({ table, column }: Pick<RowChange, 'table' | 'column'>): boolean {
    return this.accepts('data-loss', table, column === undefined ? [] : [column]);
  }

  acceptsFailure(example: RowExample | undefined): boolean {
    return this.accepts('fails-on-rows', example?.table, example?.columns);
  }
}
