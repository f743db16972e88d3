import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf } from '../errors.js';
import { readPackageFile } from '../files/package-file.js';
import { fillTemplate, stringLiteral } from '../files/template.js';
import { configFilesIn } from './config-file.js';
import { engineNamed } from './connection.js';
import { agreedEngine, findTool, libraryInDefaultFolder } from './find-tool.js';
import { DEFAULT_DIR } from './tool-layouts.js';
import { settingsError, text } from './values.js';

interface InitResult {
  configFile: string;
  migrationsDir: string;
  /** The other tool whose migrations were found. */
  tool?: string;
}

function settingLine([key, value]: [string, unknown]): string {
  return `\n  ${key}: ${typeof value === 'string' ? stringLiteral(value) : JSON.stringify(value)},`;
}

/** Writes a config file and makes the migrations folder, unless another tool's is found. */
export function init(
  cwd: string,
  { dir: named, table, engine: flag }: { dir?: string; table?: string; engine?: string },
): InitResult {
  const [existing] = configFilesIn(cwd);
  if (existing) throw settingsError(`${existing} already exists, and was left as it is.`);
  const tool =
    named === undefined && existsSync(join(cwd, DEFAULT_DIR)) ? libraryInDefaultFolder(cwd) : findTool(cwd, named);
  const dir = named ?? tool?.folder ?? DEFAULT_DIR;
  const given = flag === undefined ? [] : [{ name: engineNamed(flag, '--engine'), source: '--engine' }];
  const engine = agreedEngine([...(tool?.engines ?? []), ...given])?.engine;
  const { migrationsTable = 'migrations', ...further } = { ...(engine && { engine }), ...tool?.settings };
  const values = {
    migrationsDir: stringLiteral(text(dir, '--dir')),
    migrationsTable: stringLiteral(text(table ?? migrationsTable, '--table')),
    further: Object.entries(further).map(settingLine).join(''),
  };
  const result = {
    configFile: join(cwd, 'migrate.config.ts'),
    migrationsDir: resolve(cwd, dir),
    ...(tool && { tool: tool.name }),
  };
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
