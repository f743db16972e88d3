import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import type { Config, Format } from '../config/settings.js';
import { MilepostError, messageOf } from '../errors.js';
import { readText } from '../files/decode.js';
import { readPackageFile } from '../files/package-file.js';
import { fillTemplate, stringLiteral } from '../files/template.js';
import { type Folder, readFolder } from './folder.js';
import type { MigrationFile } from './migration-file.js';
import { moduleText } from './module-text.js';
import { idOf, isFlywayName, parseVersion } from './names.js';
import { nextVersion } from './next-version.js';

export interface GenerateOptions {
  format?: Format;
  /** Write the difference between the migrations and `schemaFile`. */
  diff?: boolean;
  /** With `diff`: write nothing, and only list the differences. */
  check?: boolean;
}

export interface GenerateResult {
  id: string;
  /** Its name in the migrations folder. */
  file: string;
  /** The absolute path of the file that holds the up. */
  path: string;
}

const LONGEST_SLUG_BYTES = 120;
const FORMATS = ['ts', 'js', 'sql'];
/** The markers of other tools that a new file keeps to, where the folder's last file has them. */
const MARKER_STYLES: [RegExp, string, string][] = [
  [/^--\s*\+goose up/im, '-- +goose Up', '-- +goose Down'],
  [/^--\s*\+migrate up/im, '-- +migrate Up', '-- +migrate Down'],
  [/^--\s*up migration/im, '-- Up Migration', '-- Down Migration'],
];

/** Latin letters lose their accents; other scripts stay as they are. */
function slugOf(name: string, joiner: string): string {
  const plain = name
    .normalize('NFKD')
    .replace(/(?<=\p{Script=Latin})\p{M}+|['’]/gu, '')
    .normalize('NFC')
    .toLowerCase();
  const characters = [...(plain.match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}]*/gu) ?? ['migration']).join(joiner)].slice(
    0,
    LONGEST_SLUG_BYTES,
  );
  while (Buffer.byteLength(characters.join('')) > LONGEST_SLUG_BYTES || characters.at(-1) === joiner) characters.pop();
  return characters.join('');
}

function fill(template: string, name: string, id: string): string {
  // In a user's template `{{name}}` may stand in any kind of string or comment, so it gets nothing that could end one.
  const inert = name.replace(/['"`]/g, '’').replace(/\\|\$\{|\*\/|\/\*/g, ' ');
  return fillTemplate(template, { name: inert, nameString: stringLiteral(name), nameLine: name, id });
}

function formatOf(file: string | undefined): Format | undefined {
  const extension = extname(file ?? '').toLowerCase();
  return extension === '.sql' ? 'sql' : extension.endsWith('js') ? 'js' : extension.endsWith('ts') ? 'ts' : undefined;
}

/** A migration's SQL, for a file that is written whole rather than from a template. */
interface Written {
  up: string;
  down: string;
}

/** The markers that the folder's last SQL file has. */
export function markersLike(folder: Folder, last: MigrationFile | undefined): [up: string, down: string] {
  const sample = last
    ? readFileSync(join(folder.path, last.baseline ? last.file : last.upFile)).toString(
        'utf8',
        0,
        last.baseline ? undefined : 4096,
      )
    : '';
  const [, up = '-- migrate:up', down = '-- migrate:down'] =
    MARKER_STYLES.find(([pattern]) => pattern.test(sample)) ?? [];
  return [up, down];
}

/** The names of a new migration's files: one, or the up's and the down's. */
function fileNames(id: string, format: Format, last: MigrationFile | undefined): string[] {
  if (format !== 'sql') return [id + (/\.m[jt]s$/.exec(last?.upFile ?? '')?.[0] ?? `.${format}`)];
  if (!last || last.layout === 'sql') return [`${id}.sql`];
  if (last.layout === 'pair')
    return isFlywayName(id) ? [`${id}.sql`, `U${id.slice(1)}.sql`] : [`${id}.up.sql`, `${id}.down.sql`];
  return [join(id, last.layout === 'prisma' ? 'migration.sql' : 'up.sql'), join(id, 'down.sql')];
}

/** The migrations whose naming a new one keeps to. A baseline stands in for the last file that it covers. */
export function precedents({ migrations, ownBaselines: [own] }: Folder): MigrationFile[] {
  const upFile = own?.baseline?.follows;
  if (!own || upFile === undefined) return migrations;
  const folderLayout = /\/up\.sql$/i.test(upFile) ? 'diesel' : /\/migration\.sql$/i.test(upFile) && 'prisma';
  const layout = folderLayout || (/\.up\.sql$/i.test(upFile) ? 'pair' : /\.sql$/i.test(upFile) ? 'sql' : 'module');
  const version = parseVersion(folderLayout ? dirname(upFile) : idOf(basename(upFile)));
  return [{ ...own, upFile, layout, version }, ...migrations];
}

function cleanName(rawName: string): string {
  const name = String(rawName ?? '')
    .replace(/[\p{Cc}\u2028\u2029\s]+/gu, ' ')
    .trim();
  if (name !== '') return name;
  throw new MilepostError('USAGE', 'A migration needs a name.', {
    hint: 'For example: migrate generate "Create users table"',
  });
}

function nextId(folder: Folder, name: string, timeZone: string): string | undefined {
  const last = precedents(folder).at(-1);
  const version = nextVersion(folder, new Date(), timeZone);
  if (!version) return undefined;
  const joiner = version.separator.includes('_') && !last?.version?.title.includes('-') ? '_' : '-';
  return version.prefix + version.text + version.separator + slugOf(name, joiner);
}

function writeAll(folder: string, names: readonly string[], contents: readonly string[]): void {
  try {
    names.forEach((file, i) => {
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), contents[i] ?? '', { flag: 'wx' });
    });
  } catch (cause) {
    throw new MilepostError('SETTINGS', `The migration cannot be written: ${messageOf(cause)}`, { cause });
  }
}

/**
 * Checks the request, and gives the function that writes a migration which sorts last, in the layout and numbering
 * that the folder has.
 */
export async function prepareFile(
  config: Config,
  rawName: string,
  options: GenerateOptions = {},
): Promise<(sql?: Written) => GenerateResult> {
  if (options.check) throw new MilepostError('USAGE', '--check goes with --diff.');
  const name = cleanName(rawName);
  if (options.format !== undefined && !FORMATS.includes(options.format)) {
    throw new MilepostError('USAGE', `The format must be ts, js or sql, not "${options.format}".`);
  }
  const { template } = config;
  const library = config.library && (await import('../libraries/new-file.js')).newFilesFor(config.library.name, config);
  const folder = readFolder(config.migrationsDir, 'empty', config.library?.name);
  const format =
    options.format ?? config.format ?? formatOf(template) ?? formatOf(precedents(folder).at(-1)?.upFile) ?? 'ts';
  const last = precedents(folder).findLast(({ upFile }) => formatOf(upFile) === format);
  return (sql) => {
    const id = library
      ? library.nextId(folder, (joiner) => slugOf(name, joiner))
      : nextId(folder, name, config.timezone);
    if (!id)
      throw new MilepostError('USAGE', `No version sorts after ${precedents(folder).at(-1)?.id}.`, {
        hint: 'Create the next migration by hand.',
      });
    const names = fileNames(id, format, last);
    const [upMarker, downMarker] = markersLike(folder, format === 'sql' ? last : undefined);
    const fromTemplates = (): string[] => {
      const own =
        template && (formatOf(template) ?? format) === format
          ? readText({ path: template, file: template, code: 'SETTINGS' })
          : undefined;
      if (library && format !== 'sql' && !own) return [library.template(names[0] as string, last)];
      const ours = (file: string): string =>
        readPackageFile(`templates/${file}`).replace('-- migrate:up', upMarker).replace('-- migrate:down', downMarker);
      return (names.length > 1 ? [own ?? ours('up.sql'), ours('down.sql')] : [own ?? ours(`migration.${format}`)]).map(
        (text) => fill(text, name, id),
      );
    };
    const fromSql = ({ up, down }: Written): string[] => {
      const optOut = library ? 'export const library = false;\n' : '';
      if (format !== 'sql') return [optOut + moduleText({ name, up: `\n${up}\n`, down: `\n${down}\n` })];
      return names.length > 1
        ? [`-- name: ${name}\n\n${up}\n`, `${down}\n`]
        : [`-- name: ${name}\n\n${upMarker}\n${up}\n\n${downMarker}\n${down}\n`];
    };
    writeAll(folder.path, names, sql ? fromSql(sql) : fromTemplates());
    const [upFile = ''] = names;
    return { id, file: dirname(upFile) === '.' ? upFile : id, path: join(folder.path, upFile) };
  };
}
