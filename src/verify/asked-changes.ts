// Tells the changes to rows that an up plainly asks for from those that it makes besides.
import { type Column, labelOf, type Table } from '../engines/schema/model.js';
import { keyIn, valuesIn } from '../sample-rows/known-rows.js';
import { Lineage, type UpStatements } from '../sample-rows/lineage.js';
import { hasGainedRows, type RowChange, withoutColumns } from '../sample-rows/row-changes.js';
import type { Snapshot, TableRows } from '../sample-rows/snapshot.js';
import { withPartitionParents } from '../sample-rows/table-order.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { AlterTable, Operation, Query, Write } from '../sql/statements/operations.js';
import { originalColumn, type TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, type Token, tokensOf, unquote } from '../sql/tokens.js';
import { hiddenWritesIn } from './automatic-changes.js';
import type { DeletedRows } from './deleted-rows.js';

/** What the statements ask for in one table. Column names are in lower case. */
interface Request {
  columns: Set<string>;
  /** The columns that get a value which does not depend on their old one, in every row or from another table. */
  refilled: Set<string>;
  /** `other` is any way but DELETE, such as a copy with a WHERE. */
  removals: Set<'delete' | 'other'>;
}

const AFTER_SELECT_LIST = ['FROM', 'WHERE', 'UNION'];
const FILTERS = ['WHERE', 'GROUP', 'DISTINCT', 'LIMIT', 'EXCEPT'];

/** Splits at the commas outside parentheses, up to a closing parenthesis or one of the `ends`. */
function listAt(tokens: readonly Token[], from: number, ends: readonly string[] = []): Token[][] {
  const items: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens.slice(from)) {
    if (depth === 0 && (token.key === ')' || ends.includes(token.key))) break;
    depth += Number(token.key === '(' || token.key === '[') - Number(token.key === ')' || token.key === ']');
    if (depth === 0 && token.key === ',') items.push([]);
    else items.at(-1)?.push(token);
  }
  return items;
}

/** The columns that an INSERT … SELECT names before its SELECT, if it has such a list. */
function listedColumns(tokens: readonly Token[]): string[] | undefined {
  const select = tokens.findIndex(({ key }) => key === 'SELECT');
  const open = tokens.findIndex(({ key }, i) => key === '(' && i < select - 1);
  return open < 0 ? undefined : listAt(tokens, open + 1).map(([name]) => (name ? unquote(name) : ''));
}

/**
 * The columns that an INSERT … SELECT fills with an expression, as opposed to a column or a constant. An expression
 * does not count if it reads another column in place of its own, and either swaps with that or only replaces its NULLs.
 */
function computedColumns(tokens: readonly Token[], { creation }: TrackedTable): string[] {
  const select = tokens.findIndex(({ key }) => key === 'SELECT');
  const declared = creation?.kind === 'create-table' ? creation.contents.columns.map(({ name }) => name) : [];
  const targets = listedColumns(tokens) ?? declared;
  const isExpression = (item: readonly Token[]): boolean =>
    item.length > 1 && item.some(({ key }) => key === 'CASE' || /^[^\w.]/.test(key));
  const items = listAt(tokens, select + 1, AFTER_SELECT_LIST);
  const reads = (i: number, target: number): boolean =>
    (items[i] ?? []).some(
      (token, at, all) =>
        token.kind !== 'string' &&
        all[at - 1]?.key !== 'AS' &&
        unquote(token).toLowerCase() === targets[target]?.toLowerCase(),
    );
  const isMisplaced = (i: number): boolean =>
    !reads(i, i) &&
    targets.some(
      (_, other) => reads(i, other) && (reads(other, i) || /^(COALESCE|IFNULL)$/.test(items[i]?.[0]?.key ?? '')),
    );
  return items.flatMap((item, i) => (isExpression(item) && !isMisplaced(i) ? (targets[i] ?? []) : []));
}

/** A value of another kind, such as text that has become JSON, is written differently although nothing is lost. */
function isConverted(from: Column, to: Column): boolean {
  const kindOf = ({ normalType }: Column): string =>
    normalType
      .replace(/^(integer|decimal|float)$/, 'number')
      .replace(/^datetime$/, 'date')
      .replace(/^enum$/, 'text');
  return from.type !== to.type && (kindOf(from) !== kindOf(to) || /^(json|other|array)$/.test(to.normalType));
}

export class AskedChanges {
  readonly lineage: Lineage;
  private readonly requests = new Map<TrackedTable, Request>();
  /** For each new table, the list of columns of each INSERT … SELECT into it. */
  private readonly copies = new Map<TrackedTable, (string[] | undefined)[]>();

  constructor(
    private readonly up: UpStatements,
    private readonly deleted: DeletedRows = new Map(),
  ) {
    this.lineage = new Lineage(up, (statement, operation, tracker) => this.note(statement, operation, tracker));
  }

  private ask(table: TrackedTable, columns: readonly string[], removal?: 'delete' | 'other'): Request {
    const request = this.requests.get(table) ?? { columns: new Set(), refilled: new Set(), removals: new Set() };
    for (const name of columns) request.columns.add(name.toLowerCase());
    if (removal) request.removals.add(removal);
    this.requests.set(table, request);
    return request;
  }

  private note(statement: Statement, operation: Operation, tracker: TableTracker): void {
    if (operation.kind === 'query') this.noteQuery(statement, operation, tracker);
    else if (operation.kind === 'alter-table') this.noteAlteration(operation, tracker.get(operation.table));
  }

  private noteAlteration({ actions }: AlterTable, table: TrackedTable): void {
    for (const action of singleActions(actions)) {
      if (action.kind === 'set-type' && action.using) this.ask(table, [action.column]);
      else if (action.kind === 'partition' && /^(DROP|TRUNCATE|DETACH|EXCHANGE|CONVERT) /.test(action.verb))
        this.ask(table, [], 'other');
      else if (action.kind === 'rename-column' && this.requests.get(table)?.columns.has(action.column.toLowerCase()))
        this.ask(table, [action.to]);
    }
  }

  private noteWrite(table: TrackedTable, { verb, assignments, where, isJoined }: Write, query: Query): void {
    const assigned = assignments.flatMap(({ columns }) => columns);
    const { refilled } = this.ask(table, assigned, verb === 'delete' ? verb : verb === 'merge' ? 'other' : undefined);
    const readsOthers = isJoined || query.reads.length > 0;
    for (const { columns, value } of assignments)
      for (const name of columns)
        if (readsOthers || (!where && !mentionsName(value.text, name))) refilled.add(name.toLowerCase());
  }

  private noteQuery(statement: Statement, query: Query, tracker: TableTracker): void {
    for (const write of query.writes) {
      const { verb, tables, start } = write;
      for (const table of tables.map((name) => tracker.get(name))) {
        this.noteWrite(table, write, query);
        const overwrites = verb === 'merge' || query.overwrites;
        if (!overwrites && (verb !== 'insert' || query.reads.length === 0)) continue;
        const tokens = tokensOf(statement).filter((token) => token.start >= start);
        this.copies.set(table, [...(this.copies.get(table) ?? []), listedColumns(tokens)]);
        if (overwrites && table.original) this.ask(table, tokens.map(unquote));
        else if (!table.original)
          this.ask(
            table,
            computedColumns(tokens, table),
            tokens.some(({ key }) => FILTERS.includes(key)) ? 'other' : undefined,
          );
      }
    }
  }

  /** A column that a rebuild never fills is lost, whatever its new type is and whichever UPDATE touches some of it. */
  private isLeftOutOfRebuild(table: Table, column: string): boolean {
    const [, last] = this.lineage.stagesOf(table);
    const name = last && originalColumn(last, column)?.toLowerCase();
    if (!last || !name || [name, column.toLowerCase()].some((each) => this.requests.get(last)?.refilled.has(each)))
      return false;
    const isLeftOutOf = (list: string[] | undefined): boolean =>
      list?.every((each) => each.toLowerCase() !== name) ?? false;
    return this.copies.get(last)?.every(isLeftOutOf) ?? false;
  }

  /** Leaves out the columns and the rows that the up asks to change. To empty a table is never taken as asked for. */
  private narrow(table: Table, old: TableRows, later: TableRows): TableRows {
    const owners = withPartitionParents(table, this.up.before);
    const requests = owners
      .flatMap((owner) => this.lineage.stagesOf(owner))
      .flatMap((stage) => this.requests.get(stage) ?? []);
    const hidden = owners.flatMap(({ name }) => hiddenWritesIn(this.up.statements, name));
    const isAsked = (column: Column, i: number): boolean => {
      const names = [column.name, table.columns[i]?.name ?? ''];
      const now = later.table.columns.find(({ name }) => name === column.name);
      if (now && !now.generated && this.isLeftOutOfRebuild(table, now.name)) return false;
      return (
        !now ||
        isConverted(column, now) ||
        names.some((name) => requests.some(({ columns }) => columns.has(name.toLowerCase()))) ||
        hidden.some((text) => /\bUPDATE\b/i.test(text) && mentionsName(text, column.name))
      );
    };
    const rest = withoutColumns(old, isAsked);
    const removals = new Set(requests.flatMap((each) => [...each.removals]));
    if (hidden.some((text) => /\bDELETE\b/i.test(text))) removals.add('other');
    if (removals.size === 0 || (later.rows.length === 0 && owners.length === 1)) return rest;
    // The rows that remain are told by their key, and only those are compared.
    const names = rest.table.columns.map(({ name }) => name);
    const key = old.table.primaryKey?.columns.every((name) => names.includes(name))
      ? old.table.primaryKey.columns
      : names;
    const keysIn = ({ table: { columns }, rows }: TableRows): string[] =>
      rows.map((row) => String(key.map((name) => row[columns.findIndex((column) => column.name === name)])));
    const [keys, left] = [keysIn(rest), keysIn(later)];
    const remains = (_: unknown, i: number): boolean => {
      const at = left.indexOf(keys[i] as string);
      return at >= 0 && left.splice(at, 1).length > 0;
    };
    const keepsKey = key !== names && !removals.has('other');
    const spared = keepsKey ? this.sparedRows(table, old) : [];
    return { ...rest, rows: rest.rows.filter((row, i) => remains(row, i) || spared[i]) };
  }

  /** For each row, whether it is known that no DELETE matches it. */
  private sparedRows(table: Table, old: TableRows): boolean[] {
    const deleted = this.deleted.get(table);
    const keys = valuesIn(old).map((values) => keyIn(values, old.table.primaryKey?.columns ?? []));
    // The driver gives some types, such as bytes, in another form than their literals have.
    return deleted && [...deleted].every((key) => keys.includes(key)) ? keys.map((key) => !deleted.has(key)) : [];
  }

  /** The rows that are gone and the values that have changed although no statement asks for it. */
  unasked(before: Snapshot, after: Snapshot): RowChange[] {
    return this.lineage
      .changes(before, after, (table, old, later) => this.narrow(table, old, later))
      .filter((change) => !hasGainedRows(change) && !this.followsKey(change));
  }

  /** Whether a column has changed because its foreign key says ON UPDATE CASCADE, and the up assigns that key. */
  private followsKey({ table: label, column = '' }: RowChange): boolean {
    const isAssigned = (name: string): boolean =>
      [...this.requests.values()].some(({ columns }) => columns.has(name.toLowerCase()));
    return (this.up.after.tables.find((table) => labelOf(table) === label)?.foreignKeys ?? []).some(
      ({ columns, onUpdate, references }) =>
        /cascade/i.test(onUpdate) && isAssigned(references.columns[columns.indexOf(column)] ?? ''),
    );
  }
}
