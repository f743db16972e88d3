import { MilepostError } from '../errors.js';
import { isDate, isPlainObject, isUint8Array } from '../realms.js';
import type { Dialect } from './dialect.js';
import { Lexer } from './lexer.js';
import { Float, type Query, type Value, writeJson } from './values.js';

// A registered symbol, so that a fragment from another copy of the package is still one.
const PIECES: unique symbol = Symbol.for('milepost.sql');

type Piece = string | { value: Value } | { names: readonly string[] };

/** SQL with its values kept apart from its text. Made by the `sql` tag. */
export interface Sql {
  readonly [PIECES]: readonly unknown[];
}

export interface SqlTag {
  /** Binds each `${value}`, and nests each `${fragment}`. */
  (strings: TemplateStringsArray, ...values: unknown[]): Sql;
  /** A quoted identifier. Several names are joined by dots. */
  id(...names: string[]): Sql;
  /** Values or fragments, separated by commas. */
  list(items: Iterable<unknown>): Sql;
  /** A value as JSON text. */
  json(value: unknown): Sql;
  /** A pattern for `LIKE` that matches the text literally, with its `ESCAPE` clause. */
  like(text: string, match?: 'contains' | 'starts' | 'ends' | 'equals'): Sql;
  /** A date and time without a zone, such as `2026-03-01 10:15:00`. For an instant, bind a Date. */
  dateTime(text: string): Sql;
}

/** The error for code that uses `db` or `sql` wrongly. */
export function misuse(message: string): MilepostError {
  return new MilepostError('MIGRATION_FAILED', message);
}

export function isSql(value: unknown): value is Sql {
  return typeof value === 'object' && value !== null && PIECES in value;
}

function fragment(pieces: readonly Piece[]): Sql {
  return { [PIECES]: pieces };
}

/** SQL text of our own making, never a user's value. */
export function raw(text: string): Sql {
  return fragment([text]);
}

export function toValue(value: unknown): Value {
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || typeof value === 'bigint')
    return value;
  if (typeof value === 'number' && Number.isFinite(value)) return value;
  if (isUint8Array(value) || (isDate(value) && !Number.isNaN(value.getTime()))) return value;
  if (value instanceof Float) return value;
  if (value === undefined) throw misuse('A value is undefined. Pass null for NULL.');
  if (Array.isArray(value)) throw misuse('An array is not one value. Wrap it in sql.list() or sql.json().');
  if (isPlainObject(value)) return writeJson(value) as string;
  const shown = typeof value === 'number' || isDate(value) ? String(value) : `A ${Object(value).constructor?.name}`;
  throw misuse(`${shown} cannot be bound as a value.`);
}

function add(pieces: Piece[], value: unknown): void {
  if (isSql(value)) for (const piece of value[PIECES]) pieces.push(piece as Piece);
  else pieces.push({ value: toValue(value) });
}

function interleave(texts: readonly string[], values: readonly unknown[]): Sql {
  const pieces: Piece[] = [];
  texts.forEach((text, i) => {
    pieces.push(text);
    if (i < values.length) add(pieces, values[i]);
  });
  return fragment(pieces);
}

export function join(items: Iterable<unknown>, separator: string): Sql {
  const pieces: Piece[] = [];
  for (const item of items) {
    if (pieces.length > 0) pieces.push(separator);
    add(pieces, item);
  }
  return fragment(pieces);
}

function tag(strings: TemplateStringsArray, ...values: unknown[]): Sql {
  if (!Array.isArray(strings?.raw)) throw misuse('`sql` is a tag: write sql`SELECT …`, without parentheses.');
  if (strings.some((text) => text === undefined)) throw misuse('The SQL has a bad escape. Write a backslash as \\\\.');
  return interleave(strings, values);
}

export const sql: SqlTag = Object.assign(tag, {
  id(...names: string[]): Sql {
    const isName = (name: unknown): boolean => typeof name === 'string' && name !== '' && !name.includes('\0');
    if (names.length === 0 || !names.every(isName))
      throw misuse('sql.id() takes one or more names that are not empty.');
    return fragment([{ names }]);
  },
  list(items: Iterable<unknown>): Sql {
    if (typeof items !== 'object' || !items?.[Symbol.iterator]) throw misuse('sql.list() takes an array.');
    const all = [...items];
    // No value is right for both IN and NOT IN on every engine.
    if (all.length === 0)
      throw misuse('sql.list() got no items, and SQL has no empty list. Check for that case first.');
    return join(all, ', ');
  },
  json: (value: unknown): Sql => fragment([{ value: toValue(writeJson(value)) }]),
  like(text: string, match = 'contains'): Sql {
    const wildcards = { contains: ['%', '%'], starts: ['', '%'], ends: ['%', ''], equals: ['', ''] }[match];
    if (typeof text !== 'string' || !wildcards)
      throw misuse('sql.like() takes a string, and then contains, starts, ends or equals.');
    return fragment([{ value: wildcards.join(text.replace(/[!%_]/g, '!$&')) }, " ESCAPE '!'"]);
  },
  dateTime(text: string): Sql {
    if (!/^\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,6})?$/.test(text)) {
      throw misuse('sql.dateTime() takes text such as 2026-03-01 10:15:00, without a zone.');
    }
    return fragment([{ value: text.replace('T', ' ') }]);
  },
});

/** Cuts text at each `?` that is neither in a string nor in a comment. */
function cutAtPlaceholders(text: string, dialect: Dialect): string[] {
  const lexer = new Lexer(text, dialect.rules);
  const parts: string[] = [];
  let from = 0;
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    if (kind !== 'symbol' || text[lexer.start] !== '?') continue;
    parts.push(text.slice(from, lexer.start));
    from = lexer.end;
  }
  return [...parts, text.slice(from)];
}

function withValues(text: unknown, values: unknown, dialect: Dialect): Sql {
  if (typeof text !== 'string') throw misuse('A query is SQL text or a sql`…` fragment.');
  if (values !== undefined && !Array.isArray(values)) throw misuse('The values of a query go in an array.');
  if (!values?.length) return raw(text);
  const parts = cutAtPlaceholders(text, dialect);
  if (parts.length === 1 && /\$1\b/.test(text))
    throw misuse('The query uses $1. On every engine, write a ? for each value instead.');
  if (parts.length - 1 !== values.length)
    throw misuse(`The query has ${parts.length - 1} ? placeholders, but ${values.length} values.`);
  return interleave(parts, values);
}

export function compile(query: string | Sql, given: readonly unknown[] | undefined, dialect: Dialect): Query {
  if (isSql(query) && given !== undefined) throw misuse('A sql`…` fragment carries its own values.');
  const parts = [''];
  const values: Value[] = [];
  for (const piece of (isSql(query) ? query : withValues(query, given, dialect))[PIECES] as Piece[]) {
    if (typeof piece === 'string') parts[values.length] += piece;
    else if ('names' in piece) parts[values.length] += piece.names.map(dialect.quoteName).join('.');
    else {
      values.push(piece.value);
      parts.push('');
    }
  }
  // '${name}' would put the value's own quotes inside the author's.
  const quoted = isSql(query) && values.length > 0 && parts.some((part) => /['"`$#]|--|\/\*/.test(part));
  if (
    quoted &&
    cutAtPlaceholders(parts.map((part) => part.replaceAll('?', ' ')).join('?'), dialect).length !== parts.length
  ) {
    throw misuse('A value stands inside quotes or a comment. Leave the quotes out: values are bound, not pasted.');
  }
  return { parts, values };
}

/** A tag that notices a fragment which is awaited and then never used, as if the tag itself ran queries. */
export function watchedTag(): { sql: SqlTag; assertSent(): void } {
  const awaited = new Set<Sql>();
  const watched = (strings: TemplateStringsArray, ...values: unknown[]): Sql => {
    const pieces = tag(strings, ...values)[PIECES];
    const made: Sql = {
      get [PIECES]() {
        awaited.delete(made);
        return pieces;
      },
    };
    // `await` looks for `then`, and finds nothing to call.
    return Object.defineProperty(made, 'then', { get: () => void awaited.add(made) });
  };
  return {
    sql: Object.assign(watched, sql),
    assertSent() {
      if (awaited.size > 0)
        throw misuse(
          'A db.sql`…` fragment was awaited or returned, which runs nothing. Pass it to db.execute() or db.all().',
        );
    },
  };
}
