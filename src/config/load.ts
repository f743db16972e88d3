import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { readText } from '../files/decode.js';
import { findConfigFile, loadConfigFile } from './config-file.js';
import { type Choice, Configuration } from './configuration.js';
import { assertReadable, loadDotenv } from './dotenv.js';
import type { Layer } from './layers.js';
import type { Settings } from './settings.js';
import { isRecord, settingsError } from './values.js';

export interface SettingFlags {
  config?: string;
  dotenv?: string;
  url?: string;
  dir?: string;
  table?: string;
  scratch?: string;
  env?: string;
  project?: string;
}

const FLAGS = { connection: 'url', migrationsDir: 'dir', migrationsTable: 'table', scratch: 'scratch' } as const;

function flagLayer(flags: SettingFlags, cwd: string): Layer {
  const given = Object.entries(FLAGS).filter(([, flag]) => flags[flag] !== undefined);
  return {
    values: Object.fromEntries(given.map(([key, flag]) => [key, flags[flag]])),
    origin: (key) => `--${FLAGS[key as keyof typeof FLAGS]}`,
    base: cwd,
  };
}

function settingsLayer(settings: Settings, cwd: string): Layer {
  if (!isRecord(settings)) throw settingsError('The settings must be an object.');
  return { values: settings, origin: () => 'settings', base: cwd };
}

function namedDotenv(cwd: string, named: string | undefined): string | undefined {
  if (named === undefined) return undefined;
  if (named !== '' && existsSync(resolve(cwd, named))) return resolve(cwd, named);
  // The value is not shown, since a URL with its password may have been given by mistake.
  throw settingsError('The file that --dotenv names does not exist.', `A relative path starts from ${cwd}.`);
}

/** The library's settings: what the caller gave, `DATABASE_URL`, `MIGRATE_ENV` and the defaults. No file is read. */
export function configurationOf(
  settings: Settings,
  cwd: string,
  { environment = process.env.MIGRATE_ENV, project }: Choice,
): Configuration {
  return new Configuration(
    settingsLayer(settings, cwd),
    flagLayer({}, cwd),
    { cwd, root: cwd },
    { environment, project },
  );
}

/** A command's settings. A program's own `settings` stand in for the config file, unless --config names one. */
export async function loadConfiguration(flags: SettingFlags, settings?: Settings): Promise<Configuration> {
  const cwd = process.cwd();
  const configFile = settings && flags.config === undefined ? undefined : findConfigFile(cwd, flags.config);
  const root = configFile ? dirname(configFile) : cwd;
  const dotenv = loadDotenv([root, cwd], namedDotenv(cwd, flags.dotenv));
  assertReadable(dotenv, ['DATABASE_URL', 'MIGRATE_ENV']);
  // A config that finds its variable unset may fall back to another database.
  if (configFile && dotenv.unreadable.size > 0)
    assertReadable(dotenv, readText({ path: configFile, file: basename(configFile), code: 'SETTINGS' }).split(/\W+/));
  const layer = configFile
    ? { values: await loadConfigFile(configFile), origin: () => basename(configFile), base: root }
    : settingsLayer(settings ?? {}, cwd);
  const choice = { environment: flags.env ?? process.env.MIGRATE_ENV, project: flags.project };
  return new Configuration(layer, flagLayer(flags, cwd), { cwd, root, configFile, dotenv }, choice);
}
