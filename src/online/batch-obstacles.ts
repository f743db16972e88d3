// Why batches would not give the result that one statement gives. Each reason completes "… since …".
import type { Batching } from '../engines/schema/live-changes.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Action, Operation, Query, Write } from '../sql/statements/operations.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, shapeOf, tokensOf, unquote } from '../sql/tokens.js';
import type { RunSchema } from './run-schema.js';

/** An UPDATE or DELETE of one table. */
export interface Candidate {
  statement: Statement;
  query: Query;
  write: Write;
  table: TrackedTable;
}

/** These depend on the time or on the rows before in a way that no literal can stand for. */
const UNREPEATABLE = /'(now|today|tomorrow|yesterday)'|\bage\s*\([^,()]*\)|:=|\b(txid_current|pg_current_xact_id)\b/i;

function namesOf(tables: readonly TrackedTable[]): string[] {
  return tables.flatMap(({ name, original = name }) => [name.name, original.name]);
}

export function obstacleInKey(table: TrackedTable, schema: RunSchema, { takesKeyType }: Batching): string | undefined {
  const { key, types, setOnUpdate } = schema.factsOf(table);
  if (!key) return `${table.name.name} has no primary key`;
  const odd = key.columns.find((column) => setOnUpdate.has(column) || !takesKeyType(types.get(column) ?? ''));
  return odd && `the key of ${table.name.name} has the column ${odd}, which batches cannot go along`;
}

function obstacleInText({ statement, write, table }: Candidate, schema: RunSchema): string | undefined {
  if (write.hasLimit || write.tail?.tokens[0]?.key === 'ORDER') return 'it has a LIMIT or an ORDER BY';
  const [unrepeatable] = UNREPEATABLE.exec(statement.text) ?? [];
  if (unrepeatable) return `${unrepeatable} would not keep its meaning from one batch to the next`;
  if (write.assignments.some(({ value }) => shapeOf(value.tokens) === 'DEFAULT'))
    return 'a DEFAULT may have another value in each batch';
  const { key } = schema.factsOf(table);
  const columns = write.assignments.flatMap((assignment) => assignment.columns);
  const changed = columns.find((column) => schema.isAmong(table, column, key?.columns ?? []));
  return changed && `it changes ${changed}, which is part of the primary key`;
}

/** The tables whose rows a statement may change through foreign keys, or that may stop it half-way. */
function childrenReached({ write, table }: Candidate, schema: RunSchema): TrackedTable[] {
  const assigned = write.assignments.flatMap(({ columns }) => columns);
  const first = schema
    .factsOf(table)
    .children.filter(
      ({ columns }) =>
        write.verb === 'delete' || assigned.some((column) => schema.isAmong(table, column, columns ?? [])),
    );
  const reached = new Set(first.map((child) => child.table));
  for (const each of reached) for (const child of schema.factsOf(each).children) reached.add(child.table);
  return [...reached];
}

/** A later batch must not see what an earlier one has changed, whether it reads that itself or through others. */
function obstacleInReads(candidate: Candidate, schema: RunSchema): string | undefined {
  const { statement, query, table } = candidate;
  const family = schema.familyOf(table);
  const read = query.reads.map((name) => schema.tracker.get(name));
  const called = schema.reachedFrom(statement.text);
  const isRead = (each: TrackedTable): boolean =>
    read.includes(each) || called.some(({ text }) => namesOf([each]).some((name) => mentionsName(text, name)));
  if (family.some(isRead)) return `it reads other rows of ${table.name.name}`;
  const child = childrenReached(candidate, schema).find((each) => family.includes(each) || isRead(each));
  if (child) return `a foreign key leads from the rows that it changes to ${child.name.name}, which it reads`;
  for (const { kind, name, text } of family.flatMap((each) => schema.definitionsOn(each))) {
    if (
      kind === 'policy' ||
      !new RegExp(`\\b${candidate.write.verb}\\b`, 'i').test(text.split(/\b(?:FOR EACH|EXECUTE|DO)\b/i)[0] ?? '')
    )
      continue;
    // What follows the table in a trigger's own text is its condition, and on MySQL its body.
    const bodies = [text.split(/\bFOR EACH ROW\b/i)[1], ...schema.reachedFrom(text).map((each) => each.text)];
    const seesOthers = namesOf([...family, ...read]).some((each) =>
      bodies.some((body) => mentionsName(body ?? '', each)),
    );
    if (kind === 'rule' || bodies[0] === undefined || seesOthers)
      return `the ${kind} ${name} may do something else for batches`;
  }
  return undefined;
}

export function obstacleToBatches(candidate: Candidate, schema: RunSchema, batching: Batching): string | undefined {
  return (
    obstacleInKey(candidate.table, schema, batching) ??
    obstacleInText(candidate, schema) ??
    obstacleInReads(candidate, schema)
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

/**
 * What the application writes while the batches run would be lost to a later statement that takes away their source, or
 * would be missed by a trigger that comes only after them. Call it before the schema has noted that statement.
 */
export function obstacleIn(
  later: Operation,
  { statement, query, table }: Candidate,
  schema: RunSchema,
): string | undefined {
  const involved = [table, ...query.reads.map((name) => schema.tracker.get(name))];
  const isInvolved = (name: { schema?: string; name: string }): boolean => involved.includes(schema.tracker.get(name));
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
