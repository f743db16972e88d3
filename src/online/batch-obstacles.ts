// Why batches would not give the result that one statement gives. Each reason completes "… since …".
import type { Batching } from '../engines/schema/live-changes.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Action, Operation, Query, Write } from '../sql/statements/operations.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, tokensOf, unquote } from '../sql/tokens.js';
import type { Definition, RunSchema } from './run-schema.js';

/** An UPDATE or DELETE of one table. */
export interface Candidate {
  statement: Statement;
  query: Query;
  write: Write;
  table: TrackedTable;
}

/** These depend on the time, the transaction or the rows before in a way that no literal can stand for. */
const UNREPEATABLE =
  /'(now|today|tomorrow|yesterday)'|\bage\s*\([^,()]*\)|:=|\b(txid_current|pg_current_xact_id|rownum)\s*\(\)|\brand\s*\([^)]+\)|\/\*M?!|\bFOR\s+PORTION\b|\bCURRENT\s+OF\b/i;
/** These give another value with each call. */
const VOLATILE = /\b(rand|\w*random\w*|\w*uuid\w*|nextval|clock_timestamp|sysdate)\s*\(|\bNEXT\s+VALUE\b/i;

export function obstacleInTable(
  table: TrackedTable,
  schema: RunSchema,
  { takesKeyType }: Batching,
): string | undefined {
  const { key, types, setOnUpdate, storage = 'InnoDB' } = schema.factsOf(table);
  const { name } = table.name;
  if (types.size === 0) return `${name} is not known as a table of the connection's own schema`;
  if (!key) return `${name} has no primary key`;
  // Without transactions, a batch and the record of it cannot be written together.
  if (!/^(InnoDB|RocksDB)$/i.test(storage)) return `${name} is stored by ${storage}, which has no transactions`;
  const odd = key.columns.find((column) => setOnUpdate.has(column) || !takesKeyType(types.get(column) ?? ''));
  return odd && `the key of ${name} has the column ${odd}, which batches cannot go along`;
}

/** The facts about tables hold only for names that are looked up in the usual schema. */
export function obstacleInSearchPath(earlier: readonly Statement[]): string | undefined {
  const changesPath = ({ verb, text }: Statement): boolean =>
    /^(SET|SELECT)$/.test(verb) &&
    /\bsearch_path\b|^SET\s+(\w+\s+)?SCHEMA\b/i.test(text) &&
    !/(''|=\s*public|TO\s+public)\s*(,\s*(pg_catalog|false\s*\)))?$/i.test(text);
  return earlier.some(changesPath) ? 'the migration changes the search path before it' : undefined;
}

function assignedBy({ assignments }: Write): string[] {
  return assignments.flatMap(({ columns }) => columns.map((column) => column.toLowerCase()));
}

function obstacleInText({ statement, query, write, table }: Candidate, schema: RunSchema): string | undefined {
  if (query.writes.length > 1 || write.isInner) return 'it changes rows inside a WITH';
  if (write.tables.length > 1) return 'it does not name one and the same table before all that it changes';
  if (write.hasLimit || write.tail?.tokens[0]?.key === 'ORDER') return 'it has a LIMIT or an ORDER BY';
  const [unrepeatable] = UNREPEATABLE.exec(statement.text) ?? [];
  if (unrepeatable) return `${unrepeatable} would not keep its meaning from one batch to the next`;
  if (write.assignments.some(({ value }) => value.tokens.some(({ key }) => key === 'DEFAULT')))
    return 'a DEFAULT may have another value in each batch';
  const { key, hasRowSecurity, types, deferrable } = schema.factsOf(table);
  // The policies for SELECT apply only to a statement that reads a column, as each batch does.
  const read = [...write.assignments.map(({ value }) => value), write.where].flatMap((source) => source?.tokens ?? []);
  if (hasRowSecurity && !read.some((token) => token.kind !== 'string' && types.has(unquote(token).toLowerCase())))
    return `the row security of ${table.name.name} may hide rows from batches, unless the statement has a WHERE on a column`;
  const unique = assignedBy(write).find((column) => deferrable?.includes(column));
  if (unique) return `the deferrable constraint on ${unique} may not hold between two batches`;
  const changed = assignedBy(write).find((column) => key?.columns.includes(column));
  return changed && `it changes ${changed}, which is part of the primary key`;
}

/** The text of each subquery, and of the tables and functions after a FROM or USING. The server may run these just once. */
function innerQueriesOf({ statement, write }: Candidate): string[] {
  const { text } = statement;
  const tokens = tokensOf(statement);
  const opened: number[] = [];
  const subqueries = tokens.flatMap(({ key, start }, i) => {
    if (key === '(') opened.push(i);
    const first = key === ')' ? tokens[(opened.pop() ?? 0) + 1] : undefined;
    return first && /^(SELECT|VALUES|WITH)$/.test(first.key) ? text.slice(first.start, start) : [];
  });
  const last = write.assignments.at(-1)?.value.tokens.at(-1);
  return [...subqueries, text.slice(last ? last.start + 1 : write.start, write.where?.tokens[0]?.start)];
}

/** The clock is stopped only in the statement's own text, and each batch runs its subqueries anew. */
function obstacleInCalls(candidate: Candidate, schema: RunSchema, { clockFunctions }: Batching): string | undefined {
  const readsClock = ({ text }: Definition): boolean =>
    Object.keys(clockFunctions).some((name) => mentionsName(text, name));
  const timed = schema.reachedFrom(candidate.statement.text).find(readsClock);
  if (timed) return `the ${timed.kind} ${timed.name} would see another time in each batch`;
  const isVolatile = (text: string): boolean =>
    [{ text }, ...schema.reachedFrom(text)].some((each) => VOLATILE.test(each.text));
  return innerQueriesOf(candidate).some(isVolatile)
    ? 'a subquery of it may give another value in each batch'
    : undefined;
}

/** The tables whose rows a statement may change through foreign keys, or that may stop it half-way. */
function childrenReached({ write, table }: Candidate, schema: RunSchema): TrackedTable[] {
  const assigned = assignedBy(write);
  const first = schema
    .familyOf(table)
    .flatMap((each) => schema.factsOf(each).children)
    .filter(({ columns }) => write.verb === 'delete' || assigned.some((column) => columns.includes(column)));
  const reached = new Set(first.map((child) => child.table));
  for (const each of reached) for (const child of schema.factsOf(each).children) reached.add(child.table);
  return [...reached];
}

/** The tables that a statement reads: itself, through views and functions, or through the functions of a policy. */
function tablesReadBy({ statement, query, table }: Candidate, schema: RunSchema): TrackedTable[] {
  const policies = schema.definitionsOn(table).filter(({ kind }) => kind === 'policy');
  const called = [statement, ...policies].flatMap(({ text }) => schema.reachedFrom(text));
  const read = [...query.reads.flatMap((name) => schema.tablesCalled(name)), ...schema.tablesNamedIn(called)];
  return read.flatMap((each) => schema.familyOf(each));
}

/** A trigger may run only for each row, and must leave alone the key and the `guarded` tables. So must those that it fires. */
function obstacleInTriggers(
  candidate: Candidate,
  guarded: readonly TrackedTable[],
  schema: RunSchema,
): string | undefined {
  const { write, table } = candidate;
  const triggersOn = (tables: readonly TrackedTable[]): Definition[] =>
    tables.flatMap((each) => schema.definitionsOn(each)).filter(({ kind }) => kind !== 'policy');
  const own = schema.firedBy(schema.familyOf(table), write.verb);
  const fired = new Set([...own, ...triggersOn(childrenReached(candidate, schema))]);
  for (const definition of fired) {
    const { kind, name, text } = definition;
    // What follows FOR EACH ROW is a trigger's condition, and then its body or the function that it calls.
    const [head = '', rest] = text.split(/\bFOR\s+EACH\s+ROW\b/i);
    const bodies = [{ text: rest ?? text }, ...schema.reachedFrom(text)];
    const named = schema.tablesNamedIn(bodies);
    const setsKey = bodies.some((body) =>
      columnsSetBy(body.text).some((column) => schema.factsOf(table).key?.columns.includes(column)),
    );
    const isForAllRows = rest === undefined || /\bREFERENCING\b/i.test(head);
    if ((own.includes(definition) && (isForAllRows || setsKey)) || named.some((each) => guarded.includes(each)))
      return `the ${kind} ${name} may do something else for batches`;
    for (const next of triggersOn(named)) fired.add(next);
  }
  return undefined;
}

/** The columns of its own row that the body of a trigger assigns. */
function columnsSetBy(body: string): string[] {
  const targets = /(?:(?:\b(?:SET|BEGIN|THEN|ELSE|LOOP)|[;,\n])\s*(?=\S+\s*:?=)|\bINTO\s+)NEW\.["`]?([^\s"`:=,;]+)/gi;
  return [...body.matchAll(targets)].map(([, column = '']) => column.toLowerCase());
}

/** A later batch must not see what an earlier one has changed, whether it reads that itself or through others. */
function obstacleInReads(candidate: Candidate, schema: RunSchema): string | undefined {
  const family = schema.familyOf(candidate.table);
  const read = tablesReadBy(candidate, schema);
  if (read.includes(candidate.table)) return `it reads other rows of ${candidate.table.name.name}`;
  const guarded = [...family, ...read];
  const child = childrenReached(candidate, schema).find((each) => guarded.includes(each));
  if (child) return `a foreign key leads from the rows that it changes to ${child.name.name}, which it reads`;
  return obstacleInTriggers(candidate, guarded, schema);
}

export function obstacleToBatches(candidate: Candidate, schema: RunSchema, batching: Batching): string | undefined {
  return (
    obstacleInTable(candidate.table, schema, batching) ??
    obstacleInText(candidate, schema) ??
    obstacleInReads(candidate, schema) ??
    obstacleInCalls(candidate, schema, batching)
  );
}

/** The column that an action takes away, or leaves under another name or type. */
function columnTakenBy(action: Action): string | undefined {
  if (action.kind === 'redefine-column')
    return action.definition.name.toLowerCase() === action.column.toLowerCase() ? undefined : action.column;
  return action.kind === 'drop-column' || action.kind === 'rename-column' ? action.column : undefined;
}

function tablesTakenBy(operation: Operation): { schema?: string; name: string }[] {
  if (operation.kind === 'drop') return operation.names;
  if (operation.kind === 'truncate') return operation.tables;
  if (operation.kind === 'rename-tables') return operation.renames.map(({ from }) => from);
  const moves = ({ kind }: Action): boolean => kind === 'rename-table' || kind === 'set-schema';
  return operation.kind === 'alter-table' && operation.actions.some(moves) ? [operation.table] : [];
}

/** The columns that get a value which does not come from their old one. */
function columnsOverwrittenBy({ assignments }: Write): string[] {
  return assignments.flatMap(({ columns, value }) => columns.filter((column) => !mentionsName(value.text, column)));
}

/**
 * What the application writes while the batches run would be lost to a later statement that takes away their source, or
 * would be missed by a trigger that comes only after them. Call it before the schema has noted that statement.
 */
export function obstacleInLater(later: Operation, candidate: Candidate, schema: RunSchema): string | undefined {
  const { statement, write, table } = candidate;
  if (write.verb !== 'update') return undefined;
  const involved = [...schema.familyOf(table), ...tablesReadBy(candidate, schema)];
  const isInvolved = (name: { schema?: string; name: string }): boolean => involved.includes(schema.tracker.get(name));
  if (later.kind === 'query') {
    const cleared = later.writes.filter(({ tables }) => tables.some(isInvolved)).flatMap(columnsOverwrittenBy);
    const source = cleared.find((column) => write.assignments.some(({ value }) => mentionsName(value.text, column)));
    return source && `${source} is overwritten after it, so what is written there meanwhile would be lost`;
  }
  if (later.kind === 'create' && /^(trigger|rule)$/.test(later.object) && later.table && isInvolved(later.table))
    return `the ${later.object} ${later.name.name} comes after it, and would miss what is written meanwhile`;
  const words = tokensOf(statement).map((token) => (token.kind === 'string' ? '' : unquote(token).toLowerCase()));
  const columns =
    later.kind === 'alter-table' && isInvolved(later.table) ? singleActions(later.actions).map(columnTakenBy) : [];
  const taken =
    tablesTakenBy(later).find(isInvolved)?.name ??
    columns.find((column) => column && words.includes(column.toLowerCase()));
  return taken && `${taken} is dropped or renamed after it, so what is written there meanwhile would be lost`;
}
