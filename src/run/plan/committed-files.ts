import { MilepostError } from '../../errors.js';
import type { MigrationFile } from '../../migrations/migration-file.js';
import { missingFileAdvice, partialMigrationError } from './advice.js';
import type { Entry } from './entries.js';

/** The committed migrations, in the order that they were committed. */
export function committedFiles(entries: readonly Entry[]): MigrationFile[] {
  const files: MigrationFile[] = [];
  const inCommitOrder = (a: Entry, b: Entry): number =>
    Number(b.file?.baseline !== undefined) - Number(a.file?.baseline !== undefined) || a.position - b.position;
  for (const entry of entries.filter(({ state }) => state !== 'pending').sort(inCommitOrder)) {
    const { state, name, file } = entry;
    if (state === 'partial') throw partialMigrationError(entry);
    if (!file)
      throw new MilepostError(
        'MISSING',
        `${name} is committed but missing, so what the migrations build is not known.`,
        { file: name, hint: missingFileAdvice(entry) },
      );
    files.push(file);
  }
  return files;
}
