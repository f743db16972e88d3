import { sep } from 'node:path';
import { MilepostError } from '../errors.js';
import type { TextFile } from '../files/read.js';
import type { Version } from './names.js';

/** `foreign` is a language that we cannot run: PHP, Go, Java or Kotlin. */
export type Layout = 'module' | 'sql' | 'pair' | 'diesel' | 'prisma' | 'foreign';

export interface Covered {
  id: string;
  /** An earlier baseline, which stands for all that is listed before it. */
  isBaseline: boolean;
  /** The checksum of the SQL that was squashed. */
  checksum?: string;
}

export interface BaselineHeader {
  covers: Covered[];
  /** The last file that it covers. New migrations keep to that file's layout after it has been deleted. */
  follows?: string;
}

/** A migration as found on disk, not yet read. */
export interface MigrationFile {
  id: string;
  version?: Version;
  layout: Layout;
  /** Its name: that of its file, or of its own folder. */
  file: string;
  /** The files that hold the up and, where it is apart, the down; relative to the migrations folder. */
  upFile: string;
  downFile?: string;
  /** A file beside it that says whether it runs in a transaction. */
  optionsFile?: string;
  /** For a baseline of our own, what it stands for. */
  baseline?: BaselineHeader;
}

export function textFile(folder: string, file: string): TextFile {
  return { path: folder + sep + file, file, code: 'MIGRATION_INVALID' };
}

/** The files of its up and, where it is apart, of its down. */
export function textFilesOf(folder: string, { upFile, downFile }: MigrationFile): TextFile[] {
  return (downFile ? [upFile, downFile] : [upFile]).map((file) => textFile(folder, file));
}

export function invalidFile(message: string, file: string, hint: string): MilepostError {
  return new MilepostError('MIGRATION_INVALID', message, { file, hint });
}

/** A migration that only another tool can run. It has a place in the order and the history, but cannot be loaded. */
export class ForeignMigration extends MilepostError {
  constructor({ file }: MigrationFile, why: string) {
    const adopting = /\.php$/i.test(file) ? "To convert Migratte's files" : 'To take over what that tool has run';
    super('MIGRATION_INVALID', `${file} ${why}, which Milepost cannot run.`, {
      file,
      hint: `${/knex$/.test(why) ? "To run it here, set `library: 'knex'`.\n" : ''}Run it with its own tool, or rewrite it as SQL or for Milepost's \`db\`.\n${adopting}: migrate adopt\nTo start from a live database, and never load the old files again: migrate baseline`,
    });
  }
}
