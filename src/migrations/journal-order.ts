import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../files/decode.js';
import { invalidFile, type MigrationFile } from './migration-file.js';
import { parseVersion } from './names.js';
import { byVersion, type Order } from './order.js';

/** An entry of Drizzle's journal. `when` is the time at which it was generated. */
export interface JournalEntry {
  tag: string;
  when: number;
}

const JOURNAL = join('meta', '_journal.json');

export function readJournal(folder: string): JournalEntry[] | undefined {
  const path = join(folder, JOURNAL);
  if (!existsSync(path)) return undefined;
  const text = readText({ path, file: JOURNAL, code: 'MIGRATION_INVALID' });
  try {
    return (JSON.parse(text).entries as JournalEntry[]).map(({ tag, when }) => ({ tag: tag.normalize('NFC'), when }));
  } catch {
    throw invalidFile(
      `${JOURNAL} is not a journal of Drizzle's.`,
      JOURNAL,
      'It may hold the marks of a merge conflict.',
    );
  }
}

/**
 * The journal's order, and after it the files that were added since. An older file that the journal
 * leaves out was never run by Drizzle, and is not run here either. The files that a baseline covers may be gone.
 */
export function inJournalOrder(
  files: readonly MigrationFile[],
  journal: readonly JournalEntry[],
  covered: ReadonlySet<string>,
  warnings: string[],
): [MigrationFile[], Order] {
  const places = new Map(journal.map(({ tag }, i) => [tag, i]));
  const lost = journal.find(({ tag }) => !covered.has(tag) && !files.some(({ id }) => id === tag));
  if (lost) throw invalidFile(`${JOURNAL} lists ${lost.tag}, but there is no such file.`, JOURNAL, 'Restore the file.');
  const newest = journal.reduce((highest, { tag }) => {
    const [number = -1n] = parseVersion(tag)?.parts ?? [];
    if (number > highest) return number;
    return highest;
  }, -1n);
  const kept = files.filter(({ id, version, file }) => {
    const runs = places.has(id) || (version?.parts[0] ?? 0n) > newest;
    if (!runs) warnings.push(`${file} is not in ${JOURNAL} and is no newer than its entries, so it does not run.`);
    return runs;
  });
  const place = (id: string): number => places.get(id) ?? places.size;
  return [kept, (a, b) => place(a.id) - place(b.id) || byVersion(a, b)];
}
