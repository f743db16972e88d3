import { readText } from '../files/decode.js';
import type { LibrarySetting } from '../libraries/naming.js';
import { checksumOf } from '../sql/checksum.js';
import type { Dialect } from '../sql/dialect.js';
import { piecesOf, type Script } from '../sql/script.js';
import { assertTransactionsEnd } from '../sql/transactions.js';
import { BASELINE_MARKER, leadingComments } from './baseline-header.js';
import { codeChecksum } from './code-checksum.js';
import type { Action, Content, Migration, SqlAction } from './migration.js';
import { ForeignMigration, invalidFile, type MigrationFile, textFile } from './migration-file.js';
import { isFlywayName, isRepeatable, nameFromId } from './names.js';
import { fillPlaceholders, type Placeholders } from './placeholders.js';
import { readScripts } from './read-scripts.js';
import { readSection, readSections, type Section } from './sections.js';

interface LoadOptions {
  folder: string;
  dialect: Dialect;
  encoding?: string;
  placeholders?: Placeholders;
  library?: LibrarySetting;
}

// Such a module is not even imported, since it may open connections of its own.
const OTHER_API = /\bup\b['"\]]{0,2}\s*(?:[=:]\s*)?(?:async\b\s*)?(?:function\b\s*\w*\s*)?\(?\s*(knex|pgm)\b/;
const NAME_COMMENT = /^--[ \t]*name:[ \t]*(.*)/i;

/** Flyway's setting is true unless its file says otherwise; Diesel's is false unless its file says so. */
function optionsAllowTransaction(folder: string, { optionsFile }: MigrationFile): boolean {
  if (!optionsFile) return true;
  const text = readText(textFile(folder, optionsFile));
  return optionsFile.endsWith('.conf')
    ? !/^\s*executeInTransaction\s*=\s*false\b/im.test(text)
    : /^\s*run_in_transaction\s*=\s*true\b/m.test(text);
}

function readSql(
  file: MigrationFile,
  written: Script[],
  { folder, dialect, placeholders }: LoadOptions,
  warnings: string[],
): Content {
  const allowed = optionsAllowTransaction(folder, file);
  const read = ([upScript, downScript]: Script[], notes: string[]): Pick<Content, 'up' | 'down'> => {
    const script = upScript as Script;
    const { up, down } =
      file.layout === 'sql'
        ? readSections(script, dialect, notes)
        : { up: readSection(script, dialect, 'up'), down: downScript && readSection(downScript, dialect, 'down') };
    const action = ({ statements, transaction }: Section): SqlAction => ({
      kind: 'sql',
      statements,
      transaction: allowed && transaction,
    });
    return { up: action(up), down: down && action(down) };
  };
  const filled = written.map((script) => fillPlaceholders(script, placeholders, isFlywayName(file.id), dialect));
  const { up, down } = read(filled, warnings);
  // As in Flyway, a new value is a change to a repeatable migration, and to no other.
  const unfilled =
    filled.every((script, i) => script === written[i]) || isRepeatable(file.id) ? undefined : read(written, []);
  const head = piecesOf(written[0] as Script)[0] ?? '';
  if (!file.baseline && BASELINE_MARKER.test(leadingComments(head)))
    throw invalidFile(
      `${file.file} is marked as a baseline, but is not one.`,
      file.file,
      'A baseline is one SQL file with "baseline" in its name.',
    );
  return {
    name: NAME_COMMENT.exec(head.slice(0, 1000))?.[1],
    up,
    down: file.baseline ? undefined : down,
    checked: unfilled?.up,
    writtenDown: unfilled?.down,
    foreignKeys: true,
    idempotent: false,
  };
}

async function readContent(
  file: MigrationFile,
  scripts: Script[],
  options: LoadOptions,
  warnings: string[],
): Promise<Content> {
  if (file.layout !== 'module') return readSql(file, scripts, options, warnings);
  const source = textFile(options.folder, file.upFile);
  const { text } = scripts[0] as Script;
  const { library, dialect } = options;
  if (library) return (await import('../libraries/load.js')).readForLibrary(source, text, dialect, library, warnings);
  const tool = OTHER_API.exec(text)?.[1];
  if (tool) throw new ForeignMigration(file, `is written for ${tool === 'pgm' ? 'node-pg-migrate' : tool}`);
  return (await import('./module.js')).readModule(source, text, dialect);
}

function isEmpty(action: Action | undefined): boolean {
  return action?.kind === 'sql' && action.statements.length === 0;
}

export async function loadMigration(file: MigrationFile, options: LoadOptions): Promise<Migration> {
  if (file.layout === 'foreign') throw new ForeignMigration(file, 'is in a language');
  const legacy = file.layout === 'module' ? undefined : options.encoding;
  const { scripts, fileHash } = readScripts(options.folder, file, legacy);
  const warnings: string[] = [];
  const content = await readContent(file, scripts, options, warnings);
  const { up, down, checked = up } = content;
  for (const action of [up, down]) if (action?.kind === 'sql') assertTransactionsEnd(action.statements);
  if (isEmpty(up)) warnings.push(`${file.file} has no statement in its up.`);
  let checksum: string | undefined;
  return {
    id: file.id,
    file: file.file,
    path: textFile(options.folder, file.upFile).path,
    name: content.name?.trim() || nameFromId(file.id),
    up,
    down: isEmpty(down) ? undefined : down,
    writtenDown: content.writtenDown,
    foreignKeys: content.foreignKeys,
    idempotent: content.idempotent,
    allow: content.allow,
    otherRunner: content.otherRunner,
    fileHash,
    checksum() {
      checksum ??= checked.kind === 'sql' ? checksumOf(checked.statements) : codeChecksum(checked.text);
      return checksum;
    },
    warnings,
  };
}
