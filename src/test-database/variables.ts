// Tells the environment variables that can change a template from those that differ from test to test.
import type { Address } from '../engines/address.js';
import { namesTestDatabase } from './names.js';

const PER_TEST = /^(DATABASE_URL|JEST_WORKER_ID|VITEST_(POOL|WORKER)_ID)$/;

/** What the modules of a build have set themselves, as they do by importing dotenv. */
const setByBuild = new Map<string, string | undefined>();

export async function notingVariables(build: () => Promise<void>): Promise<void> {
  const before = new Set(Object.keys(process.env));
  await build();
  for (const [name, value] of Object.entries(process.env)) if (!before.has(name)) setByBuild.set(name, value);
}

/**
 * A variable's value, or undefined if it has no bearing on the template. One that leads to the project's database or
 * to a test database has none, since tests point it from the first to the second.
 */
export function valueForTemplate(name: string, { database }: Address): string | undefined {
  const value = process.env[name];
  if (value === undefined || PER_TEST.test(name) || setByBuild.get(name) === value) return undefined;
  const [url = ''] = value.split('?');
  const isOwnDatabase =
    /^(postgres(ql)?|mysql|mariadb|sqlite|file):/.test(url) && `/${database}`.endsWith(`/${url.split(/[:/]/).at(-1)}`);
  return isOwnDatabase || namesTestDatabase(value) ? undefined : value;
}
