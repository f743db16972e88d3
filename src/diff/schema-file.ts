import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import type { Config } from '../config/settings.js';
import type { Named, SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Emit } from '../events.js';
import { readText } from '../files/decode.js';
import { fillPlaceholders } from '../migrations/placeholders.js';
import type { CommandContext } from '../run/commands/command-context.js';
import type { Difference } from '../schema/compare.js';
import { warnNotCovered } from '../schema/schema.js';
import { differencesFrom } from '../scratch/derive.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import type { Dialect } from '../sql/dialect.js';
import { errorAt, lineOf, type Script, type Statement } from '../sql/script.js';
import { type Comment, splitScript } from '../sql/split.js';
import { shapeOf, TokenReader, tokensOf } from '../sql/tokens.js';
import { listed } from '../text/phrases.js';
import type { RenameMark } from './marked-renames.js';

/** The wanted schema as the user keeps it. */
interface SchemaFile {
  script: Script;
  statements: Statement[];
  marks: RenameMark[];
  /** The statements that give tables their initial rows, in order. */
  rows: { table: Named; sql: string }[];
}

const RENAMED_FROM = /^--\s*migrate\s*:\s*renamed-from\s+(.+)/i;
const SETS_RIGHTS =
  /^ALTER DEFAULT PRIVILEGES|^ALTER .* OWNER TO |^CREATE SCHEMA .*AUTHORIZATION|^CREATE .*DEFINER = (?!CURRENT_)|^SET (SESSION )?(ROLE|AUTHORIZATION) /;
const EMOJI = /[\u{10000}-\u{10ffff}]/u;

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
    else if (['UPDATE', 'DELETE', 'MERGE', 'COPY', 'WITH'].includes(verb)) {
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

/** Without the setting `rights`, a GRANT or REVOKE is refused, and what else sets a right gets a warning. */
function checkRights(statements: readonly Statement[], emit: Emit): void {
  const advice = 'Set `rights: true` to make grants, owners and definers part of the schema';
  const refused = statements.find(({ verb }) => verb === 'GRANT' || verb === 'REVOKE');
  if (refused)
    throw errorAt(
      'NOT_EXPRESSIBLE',
      refused,
      `${refused.verb} is about rights, which are not compared.`,
      `${advice}, or put it in a migration of your own.`,
    );
  const ignored = statements.filter((each) =>
    SETS_RIGHTS.test(shapeOf(tokensOf(each, each.verb === 'CREATE' ? 8 : 400))),
  );
  const [first] = ignored;
  if (!first) return;
  const lines = `line${ignored.length > 1 ? 's' : ''} ${listed(ignored.map((each) => String(lineOf(each))))}`;
  emit({
    type: 'warning',
    message: `${first.script.file}, ${lines}: the rights that are set there are ignored. ${advice}.`,
  });
}

/**
 * MySQL's catalogue prints an emoji as a question mark in some places. The proof compares what the catalogue prints, so
 * it would not notice.
 */
function assertTextSurvives({ statements }: SchemaFile, models: readonly SchemaModel[]): void {
  const read = JSON.stringify(models);
  for (const statement of statements.filter(
    ({ verb, text }) => (verb === 'CREATE' || verb === 'ALTER') && EMOJI.test(text),
  )) {
    const tokens = tokensOf(statement);
    // A comment is really stored with the question mark.
    for (const token of tokens.filter(
      ({ kind }, i) => kind === 'string' && !tokens.slice(Math.max(0, i - 2), i).some(({ key }) => key === 'COMMENT'),
    )) {
      const lost = [...token.text].find(
        (char) => EMOJI.test(char) && !new RegExp(`${char}|${Buffer.from(char).toString('hex')}`, 'iu').test(read),
      );
      if (lost && statement.rules.mysql)
        throw errorAt(
          'NOT_EXPRESSIBLE',
          statement,
          `the server does not give back the ${lost} in this statement.`,
          'Make that change in a migration of your own.',
        );
    }
  }
}

function parseSchemaFile(written: Script, { placeholders, rights }: Config, dialect: Dialect, emit: Emit): SchemaFile {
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
  if (!rights) checkRights(statements, emit);
  return { script, statements, marks, rows: initialRows(statements) };
}

/** Runs the schema file on a scratch database of its own. `wanted` is the schema that it builds. */
export function buildSchemaFile(
  context: CommandContext,
  server: ScratchServer,
  written: Script,
): Promise<SchemaFile & { wanted: SchemaModel }> {
  return withReplay(context, server, async (replay) => {
    const file = parseSchemaFile(written, context.config, replay.dialect, context.emit);
    await replay.applyScript(file.script).catch(onScratch);
    const { own, leftAlone } = await replay.readParted();
    assertTextSurvives(file, [own, leftAlone]);
    warnNotCovered(context, own);
    return { ...file, wanted: own };
  });
}

/** How what a replay has built differs from the schema file. */
export async function differencesFromFile(wanted: SchemaModel, replay: Replay): Promise<Difference[]> {
  const wording = { expected: 'in the schema file it is', extra: 'is not in the schema file' };
  return differencesFrom(wanted, await replay.read(), wording);
}
