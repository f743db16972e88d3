import { singleQuote } from '../../../sql/dialect.js';
import { sqlite } from '../../../sql/dialects/sqlite.js';
import { commaSeparated, type Token, TokenReader, textOf, unquote } from '../../../sql/tokens.js';
import { words } from '../../schema/clauses.js';
import { type Column, emptyTable, type ForeignKey, type Index, normalTypeOf, type Table } from '../../schema/model.js';
import { clauses } from './ddl.js';

// The pragmas tell nothing of checks, collations, generated columns or deferral, so the stored text is read instead.

const COLUMN_CONSTRAINT = [
  'CONSTRAINT',
  'PRIMARY',
  'NOT',
  'NULL',
  'UNIQUE',
  'CHECK',
  'DEFAULT',
  'COLLATE',
  'REFERENCES',
  'GENERATED',
  'AS',
];
const TABLE_CONSTRAINT = ['CONSTRAINT', 'PRIMARY', 'UNIQUE', 'CHECK', 'FOREIGN'];
const ACTIONS = ['SET NULL', 'SET DEFAULT', 'CASCADE', 'RESTRICT', 'NO ACTION'];

function readerOf(text: string): TokenReader {
  return TokenReader.of({ text, rules: sqlite.rules });
}

function namesIn(tokens: readonly Token[]): string[] {
  return commaSeparated(tokens).map(([first]) => (first ? unquote(first) : ''));
}

function keysIn(tokens: readonly Token[]): Pick<Index, 'columns' | 'keys'> {
  const items = commaSeparated(tokens).map((item) => {
    const kept = item.filter(({ key }) => key !== 'ASC' && key !== 'AUTOINCREMENT');
    const [first, second] = kept;
    const isColumn = first !== undefined && (second === undefined || second.key === 'DESC' || second.key === 'COLLATE');
    return isColumn
      ? { column: unquote(first), key: words(clauses.name(unquote(first)), textOf(kept.slice(1))) }
      : { column: textOf(kept), key: textOf(kept) };
  });
  return { columns: items.map(({ column }) => column), keys: items.map(({ key }) => key).join(', ') };
}

function conflictClause(reader: TokenReader): string | undefined {
  const action = reader.take('ON CONFLICT') ? reader.identifier().toUpperCase() : 'ABORT';
  return action === 'ABORT' ? undefined : `ON CONFLICT ${action}`;
}

function foreignKey(reader: TokenReader, name: string | undefined, columns: string[]): ForeignKey {
  const references = { name: reader.identifier(), columns: namesIn(reader.group()) };
  const key: ForeignKey = { name, columns, references, onDelete: 'NO ACTION', onUpdate: 'NO ACTION' };
  const action = (): string => ACTIONS.find((phrase) => reader.take(phrase)) ?? 'NO ACTION';
  for (;;) {
    if (reader.take('ON DELETE')) key.onDelete = action();
    else if (reader.take('ON UPDATE')) key.onUpdate = action();
    else if (reader.take('MATCH')) reader.identifier();
    else if (reader.take('DEFERRABLE INITIALLY DEFERRED')) key.options = 'DEFERRABLE INITIALLY DEFERRED';
    else if (!reader.take('NOT DEFERRABLE', 'DEFERRABLE', 'INITIALLY IMMEDIATE', 'INITIALLY DEFERRED')) return key;
  }
}

function defaultValue(reader: TokenReader): string | null {
  if (reader.key === '(') return `(${textOf(reader.group())})`;
  const from = reader.at++;
  reader.upTo(...COLUMN_CONSTRAINT);
  const text = textOf(reader.tokens.slice(from, reader.at));
  const [only] = reader.tokens.slice(from, from + 1);
  // Here a name is a string, whose case counts.
  const isName =
    only?.text === text &&
    (only.kind === 'name' || (only.kind === 'word' && !/^(NULL|TRUE|FALSE|CURRENT_\w+)$/.test(only.key)));
  return isName ? singleQuote(unquote(only)) : /^null$/i.test(text) ? null : text;
}

function readColumnClause(reader: TokenReader, column: Column): void {
  if (reader.take('NOT NULL')) Object.assign(column, { nullable: false, options: conflictClause(reader) });
  else if (reader.take('DEFAULT')) column.default = defaultValue(reader);
  else if (reader.take('COLLATE'))
    column.collation =
      reader
        .identifier()
        .toUpperCase()
        .replace(/^BINARY$/, '') || undefined;
  else if (reader.take('GENERATED ALWAYS AS', 'AS'))
    column.generated = { expression: textOf(reader.group()), stored: reader.take('STORED') };
  else reader.at++;
}

/** Reads the constraints of a column, or with no column those of the table. */
function readConstraints(reader: TokenReader, table: Table, column?: Column): void {
  const own = (order = ''): Pick<Index, 'columns' | 'keys'> =>
    column ? { columns: [column.name], keys: words(clauses.name(column.name), order) } : keysIn(reader.group());
  while (!reader.done) {
    const name = reader.take('CONSTRAINT') ? reader.identifier() : undefined;
    if (reader.take('PRIMARY KEY')) {
      reader.take('ASC');
      table.primaryKey = { name, ...own(reader.take('DESC') ? 'DESC' : ''), options: conflictClause(reader) };
    } else if (reader.take('UNIQUE')) {
      const keys = own();
      table.indexes.push({
        name,
        ...keys,
        unique: true,
        constraint: words(`UNIQUE (${keys.keys})`, conflictClause(reader)),
      });
    } else if (reader.take('CHECK')) table.checks.push({ name, expression: textOf(reader.group()) });
    else if (reader.take('FOREIGN KEY')) {
      const columns = namesIn(reader.group());
      reader.take('REFERENCES');
      table.foreignKeys.push(foreignKey(reader, name, columns));
    } else if (!column) reader.at++;
    else if (reader.take('REFERENCES')) table.foreignKeys.push(foreignKey(reader, name, [column.name]));
    else readColumnClause(reader, column);
  }
}

export function parseTable(name: string, sql: string): Table {
  const table = emptyTable({ name });
  const reader = readerOf(sql);
  if (reader.take('CREATE VIRTUAL TABLE') && reader.seek('USING'))
    return { ...table, options: { using: textOf(reader.upTo()) } };
  while (!reader.done && reader.key !== '(') reader.at++;
  for (const item of commaSeparated(reader.group())) {
    const part = new TokenReader(item);
    if (TABLE_CONSTRAINT.includes(part.key)) readConstraints(part, table);
    else {
      const columnName = part.identifier();
      const type = textOf(part.upTo(...COLUMN_CONSTRAINT));
      const column: Column = {
        name: columnName,
        type,
        normalType: normalTypeOf(type),
        nullable: true,
        default: null,
        autoIncrement: false,
      };
      table.columns.push(column);
      readConstraints(part, table, column);
    }
  }
  const tail = reader.upTo().map(({ key }) => key);
  if (tail.includes('ROWID')) table.options.withoutRowid = 'on';
  if (tail.includes('STRICT')) table.options.strict = 'on';
  const keyColumns = table.columns.filter((column) =>
    table.primaryKey?.columns.some((key) => key.toLowerCase() === column.name.toLowerCase()),
  );
  const [only, other] = keyColumns;
  // An INTEGER PRIMARY KEY is the row's id: it counts by itself and is never NULL, whatever is declared.
  if (
    only &&
    !other &&
    /^integer$/i.test(only.type) &&
    !table.options.withoutRowid &&
    !table.primaryKey?.keys.endsWith(' DESC')
  ) {
    Object.assign(only, { autoIncrement: true, nullable: false });
    if (reader.tokens.some(({ key }) => key === 'AUTOINCREMENT')) table.options.autoincrement = 'on';
  }
  if (table.options.withoutRowid) for (const column of keyColumns) column.nullable = false;
  return table;
}

export function parseIndex(name: string, sql: string): Index {
  const reader = readerOf(sql);
  const unique = reader.take('CREATE UNIQUE');
  reader.seek('ON');
  reader.name();
  const keys = keysIn(reader.group());
  return { name, ...keys, unique, where: reader.take('WHERE') ? textOf(reader.upTo()) : undefined };
}
