import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { MilepostError } from '../errors.js';
import { loadModule } from '../files/load-module.js';
import type { TextFile } from '../files/read.js';
import type { CodeAction, Content, NativeChannel } from '../migrations/migration.js';
import { invalidFile } from '../migrations/migration-file.js';
import { readExports } from '../migrations/module.js';
import type { Dialect } from '../sql/dialect.js';
import { Drivers } from './drivers.js';
import { LIBRARIES, switchOffAdvice } from './libraries.js';
import type { Members, Reading, Subject } from './library.js';
import { type LibrarySetting, namedHistoryTable } from './naming.js';

const OPT_OUT = "If it is written for Milepost's `db`, or returns SQL, add `export const library = false`.";

/** The folder of the package that a module at this path would import. */
function installedAt(path: string, name: string): string | undefined {
  const folders = (createRequire(path).resolve.paths(name) ?? []).map((modules) => join(modules, name));
  return folders.find((folder) => existsSync(join(folder, 'package.json')));
}

/** Finds the project's copy of the library, and warns if the tests do not run its major version. */
function requireFor({ name }: LibrarySetting, { path, file }: TextFile, warnings: string[]): Subject['require'] {
  const { title, major } = LIBRARIES[name];
  const folder = installedAt(path, name);
  if (!folder)
    throw new MilepostError(
      'SETTINGS',
      `\`library\` is ${name}, but that package is not installed where ${file} lies.`,
      {
        hint: `Install the project's dependencies, or run: npm install ${name}`,
      },
    );
  const { version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  if (!String(version).startsWith(`${major}.`))
    warnings.push(`${title} ${version} is installed, and Milepost is tested with ${major}.x only.`);
  return (inner) => createRequire(path)(inner ? join(folder, inner) : name);
}

function actionOf(direction: 'up' | 'down', reading: Reading, { exports, source }: Subject): CodeAction | undefined {
  const { holder, transaction } = reading;
  const fn = holder[direction] ?? exports[direction];
  if (typeof fn !== 'function') return undefined;
  const text = String(fn);
  const call = async (...args: unknown[]): Promise<void> => {
    const returned = await fn.apply(holder, args);
    if (typeof returned === 'string' && fn.length === 0)
      throw invalidFile(`Its ${direction} returns text, which no library runs.`, source.file, OPT_OUT);
  };
  let types: unknown;
  const pgTypes = (): unknown => {
    types ??= createRequire(installedAt(source.path, 'pg') ? source.path : import.meta.filename)('pg').types;
    return types;
  };
  const run = async (channel: unknown): Promise<void> => {
    const drivers = new Drivers(channel as NativeChannel, pgTypes);
    await reading.run(drivers, call).catch((error) => Promise.reject(drivers.ourError(error)));
  };
  const asked = holder.foreignKeys ?? exports.foreignKeys;
  const foreignKeys = typeof asked === 'boolean' ? asked : !reading.needsKeysOff?.(text);
  return { kind: 'code', isNative: true, run, text, transaction, foreignKeys };
}

/** Reads a module as its library would. The library itself is loaded only when the migration runs. */
export async function readForLibrary(
  source: TextFile,
  text: string,
  dialect: Dialect,
  setting: LibrarySetting,
  warnings: string[],
): Promise<Content> {
  const { file } = source;
  const library = LIBRARIES[setting.name];
  const { options } = setting;
  const require = (): Subject['require'] => requireFor(setting, source, warnings);
  const exports = await loadModule(source, text).catch((error) => {
    // A library that is not installed is the likeliest cause, and has the clearer message.
    if (String(error.message).includes(`'${setting.name}'`)) require();
    throw error;
  });
  const own = (key: string): unknown => exports[key] ?? (exports.default as Members | undefined)?.[key];
  if (own('library') === false) return readExports(exports, source, text, dialect);
  if (!library.engines.includes(dialect.name))
    throw invalidFile(
      `${file} is written for ${library.title}, whose migrations Milepost runs on PostgreSQL and MySQL only.`,
      file,
      'To start from a live database, and never load the old files again: migrate baseline',
    );
  const subject: Subject = {
    exports,
    source,
    text,
    engine: dialect.name,
    options,
    require: require(),
    isInstalled: (name) => installedAt(source.path, name) !== undefined,
    warn: (message) => void warnings.push(message),
  };
  const reading = library.read(subject);
  const up = reading && actionOf('up', reading, subject);
  if (!reading || !up)
    throw invalidFile(
      `${file} exports no migration of ${library.title}'s.`,
      file,
      `Move a helper out of the folder. ${OPT_OUT}`,
    );
  const option = (key: string): unknown => reading.holder[key] ?? own(key);
  const table = namedHistoryTable(setting) ?? library.historyTable;
  return {
    up,
    down: actionOf('down', reading, subject),
    // The function may be made by a helper, whose text is the same for every file.
    checked: { ...up, text },
    foreignKeys: true,
    idempotent: option('idempotent') === true,
    allow: [option('allow')].flat().filter((name) => typeof name === 'string'),
    otherRunner: { table, warning: `This database has the table ${table}. ${switchOffAdvice(library)}` },
  };
}
