// Tells the changes to rows that an up plainly asks for from those that it makes besides.
import { type Column, labelOf, type Table } from '../engines/schema/model.js';
import { Lineage, type UpStatements } from '../sample-rows/lineage.js';
import { hasGainedRows, type RowChange, withoutColumns } from '../sample-rows/row-changes.js';
import type { Snapshot, TableRows } from '../sample-rows/snapshot.js';
import { withPartitionParents } from '../sample-rows/table-order.js';
import type { Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { AlterTable, Operation, Query } from '../sql/statements/operations.js';
import type { TableTracker, TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, type Token, tokensOf, unquote } from '../sql/tokens.js';
import { hiddenWritesIn } from './automatic-changes.js';

/** What the statements ask for in one table. Column names are in lower case. */
interface Request {
  columns: Set<string>;
  removesRows: boolean;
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

/** The columns that an INSERT … SELECT fills with an expression, as opposed to a column or a constant. */
function computedColumns(tokens: readonly Token[], { creation }: TrackedTable): string[] {
  const select = tokens.findIndex(({ key }) => key === 'SELECT');
  const declared = creation?.kind === 'create-table' ? creation.contents.columns.map(({ name }) => name) : [];
  const targets = listedColumns(tokens) ?? declared;
  const isExpression = (item: readonly Token[]): boolean =>
    item.length > 1 && item.some(({ key }) => key === 'CASE' || /^[^\w.]/.test(key));
  return listAt(tokens, select + 1, AFTER_SELECT_LIST).flatMap((item, i) =>
    isExpression(item) ? (targets[i] ?? []) : [],
  );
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

  constructor(private readonly up: UpStatements) {
    this.lineage = new Lineage(up, (statement, operation, tracker) => this.note(statement, operation, tracker));
  }

  private ask(table: TrackedTable, columns: readonly string[], removesRows = false): void {
    const request = this.requests.get(table) ?? { columns: new Set(), removesRows };
    for (const name of columns) request.columns.add(name.toLowerCase());
    request.removesRows ||= removesRows;
    this.requests.set(table, request);
  }

  private note(statement: Statement, operation: Operation, tracker: TableTracker): void {
    if (operation.kind === 'query') this.noteQuery(statement, operation, tracker);
    else if (operation.kind === 'alter-table') this.noteAlteration(operation, tracker.get(operation.table));
  }

  private noteAlteration({ actions }: AlterTable, table: TrackedTable): void {
    for (const action of singleActions(actions)) {
      if (action.kind === 'set-type' && action.using) this.ask(table, [action.column]);
      else if (action.kind === 'partition' && /^(DROP|TRUNCATE|DETACH|EXCHANGE|CONVERT) /.test(action.verb))
        this.ask(table, [], true);
      else if (action.kind === 'rename-column' && this.requests.get(table)?.columns.has(action.column.toLowerCase()))
        this.ask(table, [action.to]);
    }
  }

  private noteQuery(statement: Statement, query: Query, tracker: TableTracker): void {
    for (const { verb, tables, assignments, start } of query.writes) {
      for (const table of tables.map((name) => tracker.get(name))) {
        const assigned = assignments.flatMap(({ columns }) => columns);
        this.ask(table, assigned, verb === 'delete' || verb === 'merge');
        const overwrites = verb === 'merge' || query.overwrites;
        if (!overwrites && (verb !== 'insert' || query.reads.length === 0)) continue;
        const tokens = tokensOf(statement).filter((token) => token.start >= start);
        this.copies.set(table, [...(this.copies.get(table) ?? []), listedColumns(tokens)]);
        if (overwrites && table.original) this.ask(table, tokens.map(unquote));
        else if (!table.original)
          this.ask(
            table,
            computedColumns(tokens, table),
            tokens.some(({ key }) => FILTERS.includes(key)),
          );
      }
    }
  }

  /** A column that a rebuild never fills is lost, whatever its new type is and whatever was assigned to it before. */
  private isLeftOutOfRebuild(table: Table, column: string): boolean {
    const name = column.toLowerCase();
    const isLeftOutOf = (list: string[] | undefined): boolean =>
      list?.every((each) => each.toLowerCase() !== name) ?? false;
    const [, last] = this.lineage.stagesOf(table);
    if (!last || last.columns.size > 0 || this.requests.get(last)?.columns.has(name)) return false;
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
    const removesRows = requests.some((each) => each.removesRows) || hidden.some((text) => /\bDELETE\b/i.test(text));
    if (!removesRows || (later.rows.length === 0 && owners.length === 1)) return rest;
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
    return { ...rest, rows: rest.rows.filter(remains) };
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
