import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { MilepostError, messageOf } from '../errors.js';
import { readText } from '../files/decode.js';
import { listed } from '../text/phrases.js';
import { lineAt } from '../text/position.js';
import { isRecord, settingsError } from './values.js';

const NAME = /^migrate\.config\.(ts|mts|js|mjs|cjs|json)$/i;

export function configFilesIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => NAME.test(name));
  } catch {
    return []; // A parent folder need not be readable.
  }
}

/** Looks from `cwd` upwards, as far as the nearest folder with a package.json or a .git. */
export function findConfigFile(cwd: string, named?: string): string | undefined {
  if (named !== undefined) {
    if (named !== '' && existsSync(resolve(cwd, named))) return resolve(cwd, named);
    throw settingsError(`The config file "${named}" does not exist.`);
  }
  for (let folder = cwd; ; folder = dirname(folder)) {
    const [name, ...others] = configFilesIn(folder);
    if (name && others.length > 0) {
      throw settingsError(`${folder} holds ${listed([name, ...others])}.`, 'Keep one, or choose with --config.');
    }
    if (name) return join(folder, name);
    const isRoot = ['package.json', '.git'].some((marker) => existsSync(join(folder, marker)));
    if (isRoot || folder === dirname(folder)) return undefined;
  }
}

function parseJson(source: string, file: string): unknown {
  try {
    return JSON.parse(source);
  } catch (error) {
    // The parser's message quotes the text, which may hold a password.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const line = position === undefined ? undefined : lineAt(source, Number(position));
    throw new MilepostError('SETTINGS', `${file} is not valid JSON${line ? `: see line ${line}` : ''}.`, {
      file,
      line,
      hint: 'JSON needs straight double quotes, and takes no comments or trailing commas.',
    });
  }
}

export async function loadConfigFile(path: string): Promise<Record<string, unknown>> {
  const source = { path, file: basename(path), code: 'SETTINGS' } as const;
  const content = readText(source);
  let settings: unknown;
  if (/\.json$/i.test(path)) settings = parseJson(content, source.file);
  else {
    const { loadModule } = await import('../files/load-module.js');
    const exported = await loadModule(source, content);
    settings = await (exported?.default ?? exported);
    const [only, other] = isRecord(settings) ? Object.keys(settings) : [];
    if (other === undefined && /^(config|settings)$/.test(only ?? ''))
      throw settingsError(`${source.file} exports its settings as "${only}".`, 'Make them the default export.');
  }
  if (isRecord(settings)) return { ...settings };
  throw settingsError(`${source.file} must hold an object of settings, as its default export if it is a module.`);
}
