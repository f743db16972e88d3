import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import type { Config } from '../config/settings.js';
import type { Named } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import { readText } from '../files/decode.js';
import { fillPlaceholders } from '../migrations/placeholders.js';
import type { Dialect } from '../sql/dialect.js';
import { errorAt, type Script, type Statement } from '../sql/script.js';
import { type Comment, splitScript } from '../sql/split.js';
import { TokenReader } from '../sql/tokens.js';
import type { RenameMark } from './renames.js';

/** The wanted schema as the user keeps it. */
interface SchemaFile {
  script: Script;
  marks: RenameMark[];
  /** The statements that give tables their initial rows, in order. */
  rows: { table: Named; sql: string }[];
}

const RENAMED_FROM = /^--\s*migrate\s*:\s*renamed-from\s+(.+)/i;

export function readSchemaScript({ schemaFile: path, encoding }: Config): Script {
  if (!existsSync(path))
    throw new MilepostError('SETTINGS', `The schema file ${path} does not exist.`, {
      hint: `Start it with: migrate schema > ${path}`,
    });
  const source = { path, file: basename(path), code: 'MIGRATION_INVALID' } as const;
  return { text: readText(source, encoding), file: source.file };
}

function initialRows(statements: readonly Statement[]): SchemaFile['rows'] {
  const rows: SchemaFile['rows'] = [];
  for (const statement of statements) {
    const { verb, text } = statement;
    const reader = TokenReader.of(statement, 12);
    const last = rows.at(-1);
    if (verb === 'INSERT' || verb === 'REPLACE') {
      if (!reader.seek('INTO')) reader.at = 1;
      rows.push({ table: reader.name(), sql: text });
    } else if (verb === 'SELECT' && /\bsetval\b/i.test(text) && last) rows.push({ table: last.table, sql: text });
    else if (['UPDATE', 'DELETE', 'MERGE', 'COPY', 'WITH', 'GRANT', 'REVOKE'].includes(verb)) {
      throw errorAt(
        'NOT_EXPRESSIBLE',
        statement,
        `${verb} has no place in a written migration.`,
        'Give initial rows as INSERT statements, and put anything else in a migration of your own.',
      );
    }
  }
  return rows;
}

export function parseSchemaFile(written: Script, { placeholders }: Config, dialect: Dialect): SchemaFile {
  const script = fillPlaceholders(written, placeholders, false, dialect);
  const comments: Comment[] = [];
  const statements = splitScript(script, dialect, (comment) => {
    if (RENAMED_FROM.test(comment.text)) comments.push(comment);
    return false;
  });
  const marks = comments.flatMap(({ text, offset, after }) => {
    const statement = statements[Math.max(0, after - 1)];
    return statement ? { statement, offset, old: RENAMED_FROM.exec(text)?.[1] ?? '' } : [];
  });
  return { script, marks, rows: initialRows(statements) };
}
