// Finds what a squash cannot keep faithfully. A value that the migrations compute, such as now(), is frozen: the
// baseline holds the result of one replay. A change to the server, such as CREATE ROLE, is left out.
import { labelOf } from '../engines/schema/model.js';
import type { Migration } from '../migrations/migration.js';
import { changesIn } from '../sample-rows/row-changes.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import { lineOf, type Statement } from '../sql/script.js';
import { shapeOf, tokensOf, unquote } from '../sql/tokens.js';

/** A statement, with the file of the migration that runs it. */
export interface ExecutedStatement {
  statement: Statement;
  file: string;
}

const SERVER_CHANGE =
  /(?:^|; |BEGIN |THEN |ELSE |LOOP )((?:CREATE|ALTER|DROP)(?: OR REPLACE)? (?:ROLE|USER|GROUP|DATABASE|TABLESPACE|SYSTEM|SUBSCRIPTION)|SET (?:GLOBAL|PERSIST)|COMMENT ON (?:DATABASE|ROLE)|SELECT LO_(?:CREATE?|FROM_BYTEA|IMPORT)|(?:GRANT|REVOKE)(?= [^;]*\bON (?:DATABASE|(?:\S+ \. )?\*)| \S+ (?:TO|FROM) ))\b/;
const DAY_MS = 86_400_000;

/**
 * Returns the keywords, such as CREATE ROLE, with which a statement changes the server or the database as a whole.
 * String literals are searched `depth` levels deep, because a DO block and its EXECUTE keep their SQL in strings.
 */
function serverChangeIn({ text, rules }: Pick<Statement, 'text' | 'rules'>, depth: number): string | undefined {
  const tokens = tokensOf({ text, rules });
  const inStrings = depth > 0 ? tokens.filter(({ kind }) => kind === 'string') : [];
  return (
    SERVER_CHANGE.exec(shapeOf(tokens))?.[1] ??
    inStrings.map((token) => serverChangeIn({ text: unquote(token), rules }, depth - 1)).find(Boolean)
  );
}

/** The statements of the SQL migrations' ups, each with its migration's file. */
export function statementsOf(migrations: readonly Migration[]): ExecutedStatement[] {
  return migrations.flatMap(({ up, file }) =>
    (up.kind === 'sql' ? up.statements : []).map((statement) => ({ statement, file })),
  );
}

/**
 * Returns the statements whose effect lies outside the schema. Their descriptions hold only keywords and a location,
 * because the statement may contain a password.
 */
export function notCarried(executed: readonly ExecutedStatement[]): { statement: Statement; description: string }[] {
  return executed.flatMap(({ statement, file }) => {
    const words = statement.verb === 'INSERT' ? undefined : serverChangeIn(statement, statement.verb === 'DO' ? 2 : 0);
    return words
      ? { statement, description: `${words} in ${file}${lineOf(statement) ? `, line ${lineOf(statement)}` : ''}` }
      : [];
  });
}

/**
 * Whether a literal is a date or Unix time within about a day of now. Comparing two replays can miss such a value,
 * because both may run in the same second or on the same day.
 */
function isAboutNow(literal: string, now: number): boolean {
  const date = /^'(\d{4}-\d\d-\d\d)/.exec(literal)?.[1];
  const digits = /^'?(\d{10})(\d{3}|\d{6})?(\.\d+)?'?$/.exec(literal)?.[1];
  if (date) return Math.abs(Date.parse(date) + DAY_MS / 2 - now) < 1.1 * DAY_MS;
  return digits !== undefined && Math.abs(Number(digits) * 1000 - now) < DAY_MS;
}

/**
 * Returns the columns, each as `table.column`, whose values would differ in a replay at another time or by another
 * user.
 */
export function frozenColumns(first: Snapshot, second: Snapshot, user?: string, now = Date.now()): string[] {
  const frozen = [...first].flatMap(([label, found]) => {
    const { table, rows } = found;
    const differing = changesIn(found, second.get(label) ?? { table, rows: [] }).map(({ column }) => column ?? '*');
    const ofTimeOrUser = table.columns
      .filter((_, i) => rows.some((row) => isAboutNow(row[i] ?? '', now) || row[i] === `'${user}'`))
      .map(({ name }) => name);
    return [...differing, ...ofTimeOrUser].map((column) => `${labelOf(table)}.${column}`);
  });
  return [...new Set(frozen)];
}

/** Removes dates and times from a literal, because they differ between two replays without being random. */
function withoutTimes(literal: string, now: number): string {
  return literal
    .replace(/\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d(\.\d+)?/g, '')
    .replace(/\b\d{10,16}(\.\d+)?\b/g, (digits) => (isAboutNow(digits, now) ? '' : digits));
}

/** The columns, each as `table.column`, in which two replays differ by more than the time. */
export function randomColumns(first: Snapshot, second: Snapshot, now = Date.now()): string[] {
  return [...first].flatMap(([label, { table, rows }]) => {
    const valuesOf = (some: string[][], i: number): string =>
      String(some.map((row) => withoutTimes(row[i] ?? '', now)).sort());
    return table.columns
      .filter(({ generated }, i) => !generated && valuesOf(rows, i) !== valuesOf(second.get(label)?.rows ?? [], i))
      .map(({ name }) => `${label}.${name}`);
  });
}
