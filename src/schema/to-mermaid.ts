import { labelOf, type Named, type SchemaModel, type Table } from '../engines/schema/model.js';

/** Mermaid takes few characters in a word, and has no escapes. */
function word(text: string): string {
  return text.replace(/[^\p{L}\p{N}_()[\]-]+/gu, '_').replace(/^(?![\p{L}_])|^(?=(pk|fk|uk)$)/iu, '_');
}

function quoted(text: string): string {
  return `"${text.replace(/["%\\\p{Cc}]/gu, '_')}"`;
}

function entity(named: Named): string {
  return quoted(labelOf(named));
}

function isUnique({ primaryKey, indexes }: Table, columns: readonly string[]): boolean {
  const keys = [primaryKey, ...indexes.filter(({ unique, where }) => unique && !where)];
  return keys.some((key) => key?.columns.every((column) => columns.includes(column)));
}

export function toMermaid({ tables }: SchemaModel): string {
  const lines = tables.flatMap((table) => [
    `  ${entity(table)} {`,
    ...table.columns.map(({ name, type }) => {
      const isKey = table.primaryKey?.columns.includes(name);
      const keys = [
        isKey && 'PK',
        table.foreignKeys.some(({ columns }) => columns.includes(name)) && 'FK',
        !isKey && isUnique(table, [name]) && 'UK',
      ];
      return `    ${word(type.replace(/^(enum|set)\(.*/s, '$1') || 'any')} ${word(name)} ${keys.filter(Boolean).join(', ')}`.trimEnd();
    }),
    '  }',
  ]);
  const relations = tables.flatMap((table) =>
    table.foreignKeys.map(({ columns, references }) => {
      const optional = table.columns.some(({ name, nullable }) => nullable && columns.includes(name));
      return `  ${entity(references)} ${optional ? '|o' : '||'}--${isUnique(table, columns) ? 'o|' : 'o{'} ${entity(table)} : ${quoted(columns.join(', '))}`;
    }),
  );
  return `${['erDiagram', ...lines, ...relations].join('\n')}\n`;
}
