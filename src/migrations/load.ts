import { createHash } from 'node:crypto';
import { sep } from 'node:path';
import { MilepostError } from '../errors.js';
import { decode, readBytes, readText, type TextFile } from '../files/decode.js';
import { checksumOf } from '../sql/checksum.js';
import type { Dialect } from '../sql/dialect.js';
import { assertTransactionsEnd } from '../sql/transactions.js';
import type { MigrationFile } from './folder.js';
import type { Direction } from './markers.js';
import type { Action, Content, Migration, SqlAction } from './migration.js';
import { nameFromId } from './names.js';
import { readSection, readSections } from './sections.js';

/** Stored in users' databases: what it names must never change. */
export const CODE_CHECKSUM = 'code1';

export interface LoadOptions {
  folder: string;
  dialect: Dialect;
  encoding?: string;
}

const NAME_COMMENT = /^--[ \t]*name:[ \t]*(.*)/i;

function textFile(folder: string, file: string): TextFile {
  return { path: folder + sep + file, file, code: 'MIGRATION_INVALID' };
}

function readParts(folder: string, { upFile, downFile }: MigrationFile): Buffer[] {
  return (downFile ? [upFile, downFile] : [upFile]).map((file) => readBytes(textFile(folder, file)));
}

function hashParts(parts: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return `sha256:${hash.digest('hex')}`;
}

/** A hash of a migration's bytes. While it matches the history's, the migration need not be loaded. */
export function fileHashOf(folder: string, file: MigrationFile): string {
  return hashParts(readParts(folder, file));
}

/** Leaves out what formatters and compilers change most: comments, blanks, the kind of quote, semicolons and commas. */
function codeChecksum(text: string): string {
  const essence = text.replace(/\/\*[\s\S]*?\*\/|(?<![:'"`])\/\/.*/g, '').replace(/[\s;,'"`]/g, '');
  return `${CODE_CHECKSUM}:${createHash('sha256').update(essence).digest('hex')}`;
}

/** Diesel takes a metadata.toml that leaves the key out to mean no transaction. */
function optionsAllowTransaction(folder: string, { optionsFile }: MigrationFile): boolean {
  return !optionsFile || /^\s*run_in_transaction\s*=\s*true\b/m.test(readText(textFile(folder, optionsFile)));
}

function readSql(
  file: MigrationFile,
  parts: Buffer[],
  { folder, dialect, encoding }: LoadOptions,
  warnings: string[],
): Content {
  const [upScript, downScript] = parts.map((bytes, i) => {
    const source = textFile(folder, (i === 0 ? file.upFile : file.downFile) as string);
    return { text: decode(bytes, source, encoding), file: source.file };
  });
  if (!upScript) throw new Error('A migration has an up.');
  const sections =
    file.layout === 'sql'
      ? readSections(upScript, dialect, warnings)
      : { up: readSection(upScript, dialect, 'up'), down: downScript && readSection(downScript, dialect, 'down') };
  const allowed = optionsAllowTransaction(folder, file);
  const action = (direction: Direction): SqlAction => ({
    kind: 'sql',
    statements: sections[direction]?.statements ?? [],
    transaction: allowed && sections[direction]?.transaction !== false,
  });
  const name = NAME_COMMENT.exec(upScript.text.slice(0, 1000))?.[1];
  return { name, up: action('up'), down: action('down'), foreignKeys: true, idempotent: false };
}

async function readContent(
  file: MigrationFile,
  parts: Buffer[],
  options: LoadOptions,
  warnings: string[],
): Promise<Content> {
  if (file.layout === 'php') {
    throw new MilepostError('MIGRATION_INVALID', `${file.file} is PHP, which Milepost cannot run.`, {
      file: file.file,
      hint: `Write it as ${file.id}.ts or ${file.id}.sql, beside the original.`,
    });
  }
  if (file.layout !== 'module') return readSql(file, parts, options, warnings);
  const { readModule } = await import('./module.js');
  const source = textFile(options.folder, file.upFile);
  return readModule(source, decode(parts[0] as Buffer, source), options.dialect);
}

function isEmpty(action: Action | undefined): boolean {
  return action?.kind === 'sql' && action.statements.length === 0;
}

export async function loadMigration(file: MigrationFile, options: LoadOptions): Promise<Migration> {
  const parts = readParts(options.folder, file);
  const warnings: string[] = [];
  const content = await readContent(file, parts, options, warnings);
  const { up, down } = content;
  for (const action of [up, down]) if (action?.kind === 'sql') assertTransactionsEnd(action.statements);
  if (isEmpty(up)) warnings.push(`${file.file} has no statement in its up.`);
  let checksum: string | undefined;
  return {
    file: file.file,
    path: textFile(options.folder, file.upFile).path,
    name: content.name?.trim() || nameFromId(file.id),
    up,
    down: isEmpty(down) ? undefined : down,
    foreignKeys: content.foreignKeys,
    idempotent: content.idempotent,
    fileHash: hashParts(parts),
    checksum() {
      checksum ??= up.kind === 'sql' ? checksumOf(up.statements) : codeChecksum(up.text);
      return checksum;
    },
    warnings,
  };
}
