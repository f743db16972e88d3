import { isUint8Array } from '../realms.js';
import { isSql } from '../sql/tag.js';
import { writeJson } from '../sql/values.js';

// Well inside SQLite's 32,766 parameters, and inside a 1 MB packet even when MySQL gets every value in hex.
const MOST_VALUES = 8000;
const MOST_BYTES = 250_000;

function bytesOf(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value) + 16;
  if (isUint8Array(value)) return value.length + 16;
  return typeof value === 'object' && value !== null && !isSql(value) ? bytesOf(writeJson(value)) : 24;
}

/**
 * Cuts items into runs that each fit one statement on every engine. A run also ends before an item that `cuts` names.
 */
export function chunksOf<T>(
  items: readonly T[],
  valuesOf: (item: T) => readonly unknown[],
  cuts: (item: T, run: readonly T[]) => boolean = () => false,
): T[][] {
  const chunks: T[][] = [];
  let [run, count, bytes]: [T[], number, number] = [[], 0, 0];
  for (const item of items) {
    const values = valuesOf(item);
    const size = values.reduce((sum: number, value) => sum + bytesOf(value), 0);
    if (chunks.length === 0 || cuts(item, run) || count + values.length > MOST_VALUES || bytes + size > MOST_BYTES) {
      [run, count, bytes] = [[], 0, 0];
      chunks.push(run);
    }
    run.push(item);
    count += values.length;
    bytes += size;
  }
  return chunks;
}
