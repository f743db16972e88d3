// Reads which tables a query reads and writes.
import { type SqlText, shapeOf, type Token, tokensOf } from '../tokens.js';
import { Cursor, lazily } from './cursor.js';
import type { Assignment, ObjectName, Query, TableUse, Write } from './operations.js';

export const QUERY_VERBS = ['SELECT', 'WITH', 'VALUES', 'TABLE', 'INSERT', 'REPLACE', 'UPDATE', 'DELETE', 'MERGE'];
const TAILS = ['ORDER BY', 'LIMIT', 'RETURNING'];
/** What ends a list of tables. */
const AFTER_TABLES = [
  ...TAILS,
  ...'WHERE SET HAVING WINDOW UNION EXCEPT INTERSECT OFFSET FETCH INTO SELECT'.split(' '),
  ...['GROUP BY', 'FOR UPDATE', 'FOR SHARE', 'FOR NO KEY', 'FOR KEY', 'LOCK IN', 'ON CONFLICT', 'ON DUPLICATE'],
  ...['WHEN MATCHED', 'WHEN NOT MATCHED'],
];
const NOT_AN_ALIAS =
  /^(ON|USING|JOIN|STRAIGHT_JOIN|INNER|LEFT|RIGHT|FULL|CROSS|NATURAL|USE|FORCE|IGNORE|FOR|INDEXED|NOT|TABLESAMPLE|WITH)$/;

interface Found {
  writes: Write[];
  reads: TableUse[];
  locksRows: boolean;
  into?: ObjectName;
}

/** `commonTables` are the names that a WITH has defined at this place, which hide the tables of those names. */
interface Scope {
  found: Found;
  commonTables: readonly string[];
}

function startsQuery(tokens: readonly Token[]): boolean {
  const first = tokens.findIndex(({ key }) => key !== '(');
  const { key = '' } = tokens[first] ?? {};
  // MySQL also has functions by the names INSERT and REPLACE.
  return QUERY_VERBS.includes(key) && !(/^(INSERT|REPLACE)$/.test(key) && tokens[first + 1]?.key === '(');
}

/** Finds the queries in parentheses anywhere in these tokens. */
function scanExpression(cursor: Cursor, scope: Scope): void {
  while (!cursor.done) {
    if (cursor.key !== '(') cursor.at++;
    else scanGroup(cursor, scope);
  }
}

function scanGroup(cursor: Cursor, scope: Scope): void {
  const inner = cursor.over(cursor.group());
  // In `((SELECT 1) + extract(day FROM d))` only the inner parentheses hold a query.
  const isQuery = startsQuery(inner.tokens) && (inner.key !== '(' || inner.has('UNION', 'EXCEPT', 'INTERSECT'));
  (isQuery ? scanQuery : scanExpression)(inner, scope);
}

/** Reads one item of a list of tables. A query or a function is no table. */
function readTable(cursor: Cursor, scope: Scope): TableUse[] {
  cursor.take('LATERAL');
  if (cursor.key === '(') {
    const inner = cursor.over(cursor.group());
    if (!startsQuery(inner.tokens) || (inner.key === '(' && inner.has('JOIN'))) return readTables(inner, scope);
    scanQuery(inner, scope);
    return [];
  }
  if (!cursor.isAtName || cursor.take('ROWS FROM')) return [];
  const table = cursor.tableName();
  if (cursor.key === '(') return [];
  if (cursor.take('PARTITION')) cursor.group();
  const hasAlias = cursor.take('AS') || (cursor.isAtName && !NOT_AN_ALIAS.test(cursor.key));
  const alias = hasAlias ? cursor.identifier() : undefined;
  const isCommon = table.schema === undefined && scope.commonTables.includes(table.name.toLowerCase());
  return isCommon ? [] : [{ ...table, ...(alias !== undefined && { alias }) }];
}

/** Reads tables that commas and joins separate, up to the next clause. */
function readTables(outer: Cursor, scope: Scope, ends: readonly string[] = []): TableUse[] {
  const cursor = outer.over(outer.until([...AFTER_TABLES, ...ends]).tokens);
  const tables: TableUse[] = [];
  while (!cursor.done) {
    tables.push(...readTable(cursor, scope));
    scanExpression(cursor.over(cursor.until([',', 'JOIN', 'STRAIGHT_JOIN', 'FOR JOIN']).tokens), scope);
    if (cursor.take('FOR JOIN')) cursor.until([',', 'JOIN', 'STRAIGHT_JOIN']);
    cursor.at++;
  }
  return tables;
}

/** WITH is also a part of `timestamp with time zone`, WITH ROLLUP and others. */
function startsCommonTables({ tokens, at }: Cursor): boolean {
  return /^WITH (RECURSIVE|\S+ (AS|\()$)/.test(shapeOf(tokens.slice(at, at + 3)));
}

/** Goes through a SELECT, or through the rest of a statement that may hold one. */
function scanClauses(cursor: Cursor, scope: Scope): void {
  const { found } = scope;
  while (!cursor.done) {
    scanExpression(cursor.over(cursor.until(['FROM', 'TABLE', 'INTO', 'FOR', 'LOCK IN', 'WITH']).tokens), scope);
    if (cursor.take('FROM', 'TABLE')) found.reads.push(...readTables(cursor, scope));
    else if (cursor.take('FOR UPDATE', 'FOR SHARE', 'FOR NO KEY', 'FOR KEY', 'LOCK IN')) found.locksRows = true;
    else if (startsCommonTables(cursor)) scanQuery(cursor, scope);
    else if (cursor.take('INTO') && cursor.sql.rules.postgres) {
      while (cursor.take('TEMPORARY', 'TEMP', 'UNLOGGED', 'TABLE'));
      found.into = cursor.objectName();
    } else cursor.at++;
  }
}

function emptyWrite(verb: Write['verb'], start: number, tables: TableUse[]): Write {
  return { verb, tables, start, assignments: [], hasLimit: false, isJoined: false };
}

/** Reads an INSERT, REPLACE or MERGE up to its table. */
function readTarget(cursor: Cursor): Write {
  const { key, start = 0 } = cursor.tokens[cursor.at++] ?? {};
  while (cursor.takeAny(cursor.keywords.writeModifiers));
  cursor.take('INTO');
  return emptyWrite(key === 'MERGE' ? 'merge' : 'insert', start, [cursor.tableName()]);
}

/** Reads the condition of an UPDATE or DELETE, and what follows it. */
function readEnd(cursor: Cursor, scope: Scope): Pick<Write, 'where' | 'tail' | 'hasLimit'> {
  const rest = cursor.over(cursor.rest.tokens);
  const where = cursor.take('WHERE') ? cursor.until(TAILS) : undefined;
  scanExpression(rest, scope);
  return { where, tail: cursor.done ? undefined : cursor.rest, hasLimit: cursor.has('LIMIT') };
}

function isCalled({ name, alias = name }: TableUse, wanted: string): boolean {
  return alias.toLowerCase() === wanted.toLowerCase();
}

/** `qualifier` is what stands before the dot in MySQL's `SET t.a = …`. */
function readAssignment(cursor: Cursor, scope: Scope): Assignment & { qualifier?: string } {
  const targets = cursor.key === '(' ? cursor.items(cursor.group()) : [cursor];
  // On PostgreSQL, `a.b` is a field of the column a.
  const names = targets.map((target) => (cursor.sql.rules.postgres ? { name: target.identifier() } : target.name()));
  cursor.upTo('=');
  cursor.at++;
  const value = cursor.rest;
  scanExpression(cursor, scope);
  return { columns: names.map(({ name }) => name), value, qualifier: (names[0] as { schema?: string })?.schema };
}

function readUpdate(cursor: Cursor, scope: Scope, start: number): Write {
  const isJoined = cursor.over(cursor.over(cursor.rest.tokens).until(['SET']).tokens).has(',', 'JOIN', 'STRAIGHT_JOIN');
  const listed = readTables(cursor, scope);
  cursor.take('SET');
  const assignments = cursor
    .items(cursor.until(['FROM', 'WHERE', ...TAILS]).tokens)
    .map((item) => readAssignment(item, scope));
  const hasFrom = cursor.take('FROM');
  const others = hasFrom ? readTables(cursor, scope) : [];
  const isChanged = (table: TableUse): boolean =>
    listed.length === 1 || assignments.some(({ qualifier }) => qualifier === undefined || isCalled(table, qualifier));
  scope.found.reads.push(...listed.filter((table) => !isChanged(table)), ...others);
  return {
    ...emptyWrite('update', start, listed.filter(isChanged)),
    assignments: assignments.map(({ columns, value }) => ({ columns, value })),
    isJoined: isJoined || hasFrom,
    ...readEnd(cursor, scope),
  };
}

/** MySQL names the tables that lose rows by their aliases, before FROM or before USING. */
function readDelete(cursor: Cursor, scope: Scope, start: number): Write {
  const named = cursor.items(cursor.until(['FROM', 'USING']).tokens);
  cursor.take('FROM');
  const listed = cursor.items(cursor.until([...AFTER_TABLES, ...(named.length > 0 ? [] : ['USING'])]).tokens);
  const from = listed.flatMap((item) => readTables(item.over(item.tokens), scope));
  const hasUsing = cursor.take('USING');
  const using = hasUsing ? readTables(cursor, scope) : [];
  const byAlias = named.length > 0 ? named : hasUsing && cursor.sql.rules.mysql ? listed : [];
  const names = byAlias.map((item) => item.over(item.until(['. *']).tokens).name().name);
  const all = byAlias === listed ? using : [...from, ...using];
  const tables = names.length > 0 ? all.filter((table) => names.some((name) => isCalled(table, name))) : from;
  scope.found.reads.push(...all.filter((table) => !tables.includes(table)));
  return { ...emptyWrite('delete', start, tables), isJoined: hasUsing || named.length > 0, ...readEnd(cursor, scope) };
}

/** Reads the queries of a WITH, and gives the scope of the statement that follows them. */
function scanCommonTables(cursor: Cursor, outer: Scope): Scope {
  const isRecursive = cursor.take('RECURSIVE');
  let scope = outer;
  do {
    const next = { ...scope, commonTables: [...scope.commonTables, cursor.identifier().toLowerCase()] };
    cursor.group();
    cursor.upTo('(');
    scanGroup(cursor, isRecursive ? next : scope);
    for (const write of scope.found.writes) write.isInner = true;
    if (cursor.key === 'SEARCH' || cursor.key === 'CYCLE') cursor.until(['(', ...QUERY_VERBS]);
    scope = next;
  } while (cursor.take(','));
  return scope;
}

function scanQuery(cursor: Cursor, outer: Scope): void {
  const scope = cursor.take('WITH') ? scanCommonTables(cursor, outer) : outer;
  const { writes, reads } = scope.found;
  const { key = '', start = 0 } = cursor.tokens[cursor.at] ?? {};
  if (cursor.take('UPDATE', 'DELETE')) {
    while (cursor.takeAny(cursor.keywords.writeModifiers));
    writes.push((key === 'UPDATE' ? readUpdate : readDelete)(cursor, scope, start));
    cursor.at = cursor.tokens.length;
    return;
  }
  if (/^(INSERT|REPLACE|MERGE)$/.test(key)) writes.push(readTarget(cursor));
  if (key === 'MERGE' && cursor.seek('USING')) reads.push(...readTables(cursor, scope));
  scanClauses(cursor, scope);
}

function scan(cursor: Cursor): Found {
  const found: Found = { writes: [], reads: [], locksRows: false };
  scanQuery(cursor, { found, commonTables: [] });
  return found;
}

/** The tables in the query that fills the rest of the cursor. */
export function tablesReadBy(cursor: Cursor): TableUse[] {
  return scan(cursor).reads;
}

/** Enough for any INSERT up to its table. */
const INSERT_HEAD = 12;

export function readQuery(sql: SqlText, verb: string): Query {
  const isInsert = verb === 'INSERT' || verb === 'REPLACE';
  const target = lazily(() => [readTarget(new Cursor(sql, tokensOf(sql, INSERT_HEAD)))]);
  // The rows of a dump are never cut into tokens.
  const found = lazily(
    (): Found =>
      isInsert && !/\b(SELECT|TABLE)\b/i.test(sql.text)
        ? { writes: [], reads: [], locksRows: false }
        : scan(new Cursor(sql)),
  );
  return {
    kind: 'query',
    get writes() {
      return isInsert ? target() : found().writes;
    },
    get reads() {
      return found().reads;
    },
    get locksRows() {
      return !isInsert && found().locksRows;
    },
    get overwrites() {
      return verb === 'REPLACE' || /^INSERT\s+OR\s+REPLACE\b|\b(KEY|DO)\s+UPDATE\b/i.test(sql.text);
    },
    get into() {
      return isInsert ? undefined : found().into;
    },
  };
}

/** Reads PostgreSQL's COPY and MySQL's LOAD DATA, whose verb the cursor has passed. */
export function readBulkLoad(cursor: Cursor): Query {
  const nothing: Query = { kind: 'query', writes: [], reads: [], locksRows: false, overwrites: false };
  const isLoad = cursor.previousKey !== 'COPY';
  const overwrites = isLoad && cursor.has('REPLACE INTO');
  if (isLoad) cursor.seek('INTO TABLE');
  if (cursor.key === '(') return { ...nothing, ...scan(cursor.over(cursor.group())) };
  const table = cursor.objectName();
  cursor.group();
  return isLoad || cursor.key === 'FROM'
    ? { ...nothing, overwrites, writes: [emptyWrite('insert', 0, [table])] }
    : { ...nothing, reads: [table] };
}
