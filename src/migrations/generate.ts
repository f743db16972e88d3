import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import type { Config, Format } from '../config/settings.js';
import { MilepostError, messageOf } from '../errors.js';
import { readText } from '../files/decode.js';
import { readPackageFile } from '../files/package-file.js';
import { fillTemplate, stringLiteral } from '../files/template.js';
import { type Folder, readFolder } from './folder.js';
import type { MigrationFile } from './migration-file.js';
import { isFlywayName } from './names.js';
import { nextVersion } from './next-version.js';

export interface GenerateOptions {
  format?: Format;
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
export function slugOf(name: string, joiner: string): string {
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

function sectionTemplate(folder: Folder, last: MigrationFile | undefined): string {
  const template = readPackageFile('templates/migration.sql');
  const sample = last?.layout === 'sql' ? readFileSync(join(folder.path, last.upFile)).toString('utf8', 0, 4096) : '';
  const style = MARKER_STYLES.find(([pattern]) => pattern.test(sample));
  return style ? template.replace('-- migrate:up', style[1]).replace('-- migrate:down', style[2]) : template;
}

/** The files of a new migration and their templates, the up first. */
function filesFor(id: string, format: Format, folder: Folder, own: string | undefined): [string, string][] {
  const last = folder.migrations.findLast(({ upFile }) => formatOf(upFile) === format);
  if (format !== 'sql') {
    const extension = /\.m[jt]s$/.exec(last?.file ?? '')?.[0] ?? `.${format}`;
    return [[id + extension, own ?? readPackageFile(`templates/migration.${format}`)]];
  }
  if (!last || last.layout === 'sql') return [[`${id}.sql`, own ?? sectionTemplate(folder, last)]];
  const [up, down] = [own ?? readPackageFile('templates/up.sql'), readPackageFile('templates/down.sql')];
  if (last.layout === 'pair' && isFlywayName(id))
    return [
      [`${id}.sql`, up],
      [`U${id.slice(1)}.sql`, down],
    ];
  if (last.layout === 'pair')
    return [
      [`${id}.up.sql`, up],
      [`${id}.down.sql`, down],
    ];
  return [
    [join(id, last.layout === 'prisma' ? 'migration.sql' : 'up.sql'), up],
    [join(id, 'down.sql'), down],
  ];
}

/** Writes a new migration that sorts last, in the layout and numbering that the folder has. */
export function generate(config: Config, rawName: string, options: GenerateOptions = {}): GenerateResult {
  const name = String(rawName ?? '')
    .replace(/[\p{Cc}\u2028\u2029\s]+/gu, ' ')
    .trim();
  if (name === '')
    throw new MilepostError('USAGE', 'A migration needs a name.', {
      hint: 'For example: migrate generate "Create users table"',
    });
  if (options.format !== undefined && !FORMATS.includes(options.format)) {
    throw new MilepostError('USAGE', `The format must be ts, js or sql, not "${options.format}".`);
  }
  const folder = readFolder(config.migrationsDir, 'empty');
  const last = folder.migrations.at(-1);
  const format = options.format ?? config.format ?? formatOf(config.template) ?? formatOf(last?.upFile) ?? 'ts';
  const version = nextVersion(folder, new Date(), config.timezone);
  if (!version) {
    throw new MilepostError('USAGE', `No version sorts after ${last?.id}.`, {
      hint: 'Create the next migration by hand.',
    });
  }
  const id =
    version.prefix +
    version.text +
    version.separator +
    slugOf(name, version.separator.includes('_') && !last?.version?.title.includes('-') ? '_' : '-');
  const { template } = config;
  const own =
    template && (formatOf(template) ?? format) === format
      ? readText({ path: template, file: template, code: 'SETTINGS' })
      : undefined;
  const files = filesFor(id, format, folder, own);
  const [upFile = ''] = files[0] ?? [];
  try {
    for (const [file, content] of files) {
      const path = join(folder.path, file);
      if (!existsSync(dirname(path))) mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, fill(content, name, id), { flag: 'wx' });
    }
  } catch (cause) {
    throw new MilepostError('SETTINGS', `The migration cannot be written: ${messageOf(cause)}`, { cause });
  }
  return { id, file: dirname(upFile) === '.' ? upFile : id, path: join(folder.path, upFile) };
}
