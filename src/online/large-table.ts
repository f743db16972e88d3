import type { Config } from '../config/settings.js';
import { usage } from '../run/options.js';

export function largeTableOf(given: unknown, { largeTable }: Config): number {
  if (given === undefined) return largeTable;
  if (/^\d+$/.test(String(given)) && Number.isSafeInteger(Number(given))) return Number(given);
  throw usage(`--large must be a number of rows, not "${given}".`);
}
