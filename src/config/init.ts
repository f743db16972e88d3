import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf } from '../errors.js';
import { readPackageFile } from '../files/package-file.js';
import { fillTemplate, stringLiteral } from '../files/template.js';
import { configFilesIn } from './config-file.js';
import { settingsError, text } from './values.js';

interface InitResult {
  configFile: string;
  migrationsDir: string;
}

/** Writes a config file and makes the migrations folder. */
export function init(
  cwd: string,
  { dir = 'database/migrations', table = 'migrations' }: { dir?: string; table?: string },
): InitResult {
  const values = {
    migrationsDir: stringLiteral(text(dir, '--dir')),
    migrationsTable: stringLiteral(text(table, '--table')),
  };
  const result = { configFile: join(cwd, 'migrate.config.ts'), migrationsDir: resolve(cwd, dir) };
  const [existing] = configFilesIn(cwd);
  if (existing) throw settingsError(`${existing} already exists, and was left as it is.`);
  try {
    mkdirSync(result.migrationsDir, { recursive: true });
    writeFileSync(result.configFile, fillTemplate(readPackageFile('templates/migrate.config.ts'), values), {
      flag: 'wx',
    });
  } catch (cause) {
    throw settingsError(`The project cannot be set up: ${messageOf(cause)}`);
  }
  return result;
}
