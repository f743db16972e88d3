import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { isSameDatabase } from '../engines/address.js';
import { ENGINES } from '../engines/engines.js';
import { listed } from '../text/phrases.js';
import { configFilesIn } from './config-file.js';
import { readConnection, resolveAddress } from './connection.js';
import { readVariables } from './dotenv.js';
import type { Surroundings } from './layers.js';
import type { Config } from './settings.js';
import { engineOfUrl } from './url.js';
import { settingsError } from './values.js';

/** A file with a DATABASE_URL that nothing has read. */
interface MissedUrl {
  path: string;
  url: string;
}

const GENERAL_FILES = ['.env.local', '.env'];

/** A folder and its parents, up to the repository's root. Without a .git, that is the outermost package. */
function foldersUpFrom(start: string): string[] {
  const folders = [start];
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder)) folders.push(dirname(folder));
  const repository = folders.findIndex((folder) => existsSync(join(folder, '.git')));
  const last = repository >= 0 ? repository : folders.findLastIndex((each) => existsSync(join(each, 'package.json')));
  return folders.slice(0, Math.max(last, 0) + 1);
}

function urlIn(path: string): string | undefined {
  try {
    const url = readVariables(path).get('DATABASE_URL');
    return url === null ? 'unreadable' : url;
  } catch {
    return undefined; // It is absent, a folder, or another user's.
  }
}

function namesDatabaseOf({ connection }: Config, { path, url }: MissedUrl): boolean {
  try {
    return isSameDatabase(resolveAddress(readConnection(url, path, dirname(path))), connection);
  } catch {
    return false;
  }
}

/** The files that name another database than the default one, nearest first. Frameworks add files for a `mode`. */
function missedUrls(config: Config, starts: readonly string[], mode: 'development' | 'test'): MissedUrl[] {
  if (config.sources.connection !== 'default') return [];
  const names = [...GENERAL_FILES, `.env.${mode}.local`, `.env.${mode}`];
  return [...new Set(starts.flatMap(foldersUpFrom))]
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .map((path) => ({ path, url: urlIn(path) ?? '' }))
    .filter((missed) => missed.url !== '' && !namesDatabaseOf(config, missed));
}

function filesHave(missed: readonly MissedUrl[]): string {
  return `${listed(missed.map(({ path }) => path))} ${missed.length > 1 ? 'have' : 'has'}`;
}

/** Frameworks let `.env.local` win over `.env`, so the application may use another database than we do. */
export function warnOfLocalDotenv(config: Config, { cwd, dotenv }: Surroundings): string[] {
  const used = dotenv?.origins.get('DATABASE_URL');
  if (used === undefined || config.sources.connection !== 'DATABASE_URL (.env)') return [];
  const path = `${used}.local`;
  const url = urlIn(path);
  if (!url || namesDatabaseOf(config, { path, url })) return [];
  return [`${path} names another database than .env, which is used. To read it, add --dotenv ${relative(cwd, path)}.`];
}

/** Throws where a command would start on a new default SQLite file although a file names a database. Gives warnings. */
export function checkDefaultDatabase(config: Config, { cwd, root, dotenv }: Surroundings): string[] {
  // The library reads no .env at all.
  const missed = dotenv ? missedUrls(config, [cwd, root], 'development') : [];
  const [first] = missed;
  if (!first) return [];
  const problem = `No connection is set, but ${filesHave(missed)} DATABASE_URL.`;
  const file = missed.length > 1 ? '<file>' : relative(cwd, first.path);
  const hint = `To read it, add --dotenv ${file}. To use the default SQLite file, name it in \`connection\` or --url.`;
  if (existsSync(config.connection.database) || !missed.some(({ path }) => GENERAL_FILES.includes(basename(path))))
    return [`${problem} ${hint}`];
  throw settingsError(problem, hint);
}

/** The library reads no config file, so a connection that is set there does not reach a test. */
function missedConfig({ cwd, sources }: Config): string | undefined {
  const names = sources.connection === 'default' ? configFilesIn(cwd) : [];
  const name = names.find((each) => /^(?!\s*\/\/).*\bconnection\b/m.test(readFileSync(join(cwd, each), 'utf8')));
  return (
    name &&
    `testDatabase() gives SQLite, since the library does not read ${name}. Pass its settings to createMigrator().`
  );
}

/** Throws where a test would get SQLite although a file names a server. A project that has the default file gets a warning. */
export function checkTestDatabase(config: Config): string | undefined {
  const missed = missedUrls(config, [config.cwd], 'test').filter(({ url }) => {
    const engine = engineOfUrl(url);
    return engine === undefined || ENGINES[engine].server !== undefined;
  });
  if (missed.length === 0) return missedConfig(config);
  // Test runners print an error's message and not its hint.
  const problem = `testDatabase() has no connection, but ${filesHave(missed)} a server in DATABASE_URL. The library reads no such file. Load it first, as \`node --env-file\` does, or set \`connection\`, also if you want SQLite.`;
  if (existsSync(config.connection.database)) return problem;
  throw settingsError(problem);
}
