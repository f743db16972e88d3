import type { Row } from '../engines/connection.js';
import { type ForeignKey, labelOf, type Table } from '../engines/schema/model.js';
import { misuse } from '../sql/tag.js';
import { listed } from '../text/phrases.js';
import { keyText } from './stored-values.js';
import type { Relation } from './types.js';

/** One way from a table to another. `own` are the first one's columns, and `theirs` the second one's. */
interface Path {
  own: string[];
  theirs: string[];
  many: boolean;
  /** The join table, with its columns that point back and onwards. */
  through?: { table: Table; back: string[]; onwards: string[] };
  /** How to ask for just this one. */
  label: string;
}

function keysTo(from: Table, to: Table): ForeignKey[] {
  return from.foreignKeys.filter(({ references }) => labelOf(references) === labelOf(to));
}

/** Finds the one way that the foreign keys offer, or says how to choose among several. */
export function pathBetween(
  from: Table,
  to: Table,
  tables: readonly Table[],
  { by, through, many }: Omit<Relation, 'table'>,
): Path {
  const fits = ({ columns }: ForeignKey): boolean => by === undefined || columns.includes(by);
  const toOne = keysTo(from, to)
    .filter(fits)
    .map(
      (key): Path => ({
        own: key.columns,
        theirs: key.references.columns,
        many: false,
        label: `{ by: '${key.columns[0]}', many: false }`,
      }),
    );
  const toMany = keysTo(to, from)
    .filter(fits)
    .map(
      (key): Path => ({
        own: key.references.columns,
        theirs: key.columns,
        many: true,
        label: `{ by: '${key.columns[0]}', many: true }`,
      }),
    );
  const joined = tables
    .filter((table) => table !== from && table !== to && (through === undefined || labelOf(table) === through))
    .flatMap((table) =>
      keysTo(table, from)
        .filter(fits)
        .flatMap((back) =>
          keysTo(table, to)
            .filter((onwards) => onwards !== back)
            .map(
              (onwards): Path => ({
                own: back.references.columns,
                theirs: onwards.references.columns,
                many: true,
                through: { table, back: back.columns, onwards: onwards.columns },
                label: `{ through: '${labelOf(table)}', by: '${back.columns[0]}' }`,
              }),
            ),
        ),
    );
  const direct =
    through === undefined
      ? [...toOne, ...toMany].filter((path) => path.many === (many ?? (from === to ? false : path.many)))
      : [];
  const [path, ...others] = direct.length > 0 ? direct : joined;
  if (!path)
    throw misuse(
      `No foreign key leads from "${labelOf(from)}" to "${labelOf(to)}"${by === undefined ? '' : ` by "${by}"`}.`,
    );
  if (others.length > 0)
    throw misuse(
      `Several ways lead from "${labelOf(from)}" to "${labelOf(to)}". Choose ${listed(
        [path, ...others].map(({ label }) => label),
        'or',
      )}.`,
    );
  return path;
}

export function valuesAt(row: Row, columns: readonly string[]): unknown[] {
  return columns.map((column) => row[column]);
}

/** The different keys that rows have in these columns. One with a NULL refers to nothing. */
export function distinctKeys(rows: readonly Row[], columns: readonly string[]): unknown[][] {
  const keys = rows.map((row) => valuesAt(row, columns)).filter((key) => !key.includes(null));
  return [...new Map(keys.map((key) => [keyText(key), key])).values()];
}

/**
 * Gives a lookup of the items by their key in these columns. `loosely` matches text as a collation that ignores case
 * does.
 */
export function lookupOf<T extends { stored: Row }>(
  items: readonly T[],
  columns: readonly string[],
  loosely: boolean,
): (key: readonly unknown[]) => T[] {
  const textOf = (key: readonly unknown[]): string =>
    keyText(
      loosely
        ? key.map((value) =>
            typeof value === 'string' ? value.trimEnd().normalize('NFD').replace(/\p{M}/gu, '').toLowerCase() : value,
          )
        : key,
    );
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const text = textOf(valuesAt(item.stored, columns));
    if (!groups.get(text)?.push(item)) groups.set(text, [item]);
  }
  return (key) => (key.includes(null) ? [] : (groups.get(textOf(key)) ?? []));
}

/** Whether the database compares these columns without regard to case. */
export function comparesLoosely({ columns }: Table, names: readonly string[]): boolean {
  return columns.some(
    ({ name, collation = '', type }) => names.includes(name) && (/_ci$|^NOCASE$/.test(collation) || type === 'citext'),
  );
}
