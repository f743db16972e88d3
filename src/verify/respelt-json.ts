// A JSON type may change the spaces and the order of keys in a text that passes through it, which loses nothing.
import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import type { Snapshot } from '../sample-rows/snapshot.js';

function sortedKeys(_key: string, value: unknown): unknown {
  const isObject = value !== null && typeof value === 'object' && !Array.isArray(value);
  return isObject ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

function inOneSpelling(literal: string): string {
  const text = /^'(\s*[[{].*)'$/s.exec(literal)?.[1];
  try {
    return text ? `'${JSON.stringify(JSON.parse(text, sortedKeys))}'` : literal;
  } catch {
    return literal;
  }
}

/** Gives one spelling to the documents in each text column that has a JSON type in the schema `between`. */
export function withJsonRespelt(snapshot: Snapshot, between: SchemaModel): Snapshot {
  return new Map(
    [...snapshot].map(([label, found]) => {
      const later = between.tables.find((table) => labelOf(table) === label)?.columns ?? [];
      const isJson = found.table.columns.map(
        ({ name, normalType }) =>
          normalType === 'text' && later.some((each) => each.name === name && each.normalType === 'json'),
      );
      if (!isJson.includes(true)) return [label, found];
      const rows = found.rows.map((row) => row.map((literal, i) => (isJson[i] ? inOneSpelling(literal) : literal)));
      return [label, { ...found, rows }];
    }),
  );
}
