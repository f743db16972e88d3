import { existsSync } from 'node:fs';
import type { Config } from '../../config/settings.js';
import { CODE_CHECKSUM } from '../../migrations/code-checksum.js';
import { hasFileHash } from '../../migrations/file-hash.js';
import { type Folder, readFolder } from '../../migrations/folder.js';
import type { Migration } from '../../migrations/migration.js';
import { ForeignMigration, type MigrationFile } from '../../migrations/migration-file.js';
import { SQL_CHECKSUM } from '../../sql/checksum.js';
import type { Dialect } from '../../sql/dialect.js';
import type { Context } from '../context.js';
import { type HistoryRecord, isAdopted, isCovered } from '../history/history-record.js';
import type { Entry } from './entries.js';

/** Whether `adopt` recorded this module without loading it. */
function isAdoptedUnread({ layout }: MigrationFile, record: HistoryRecord | undefined): boolean {
  return layout === 'module' && record?.committed === true && isAdopted(record) && !record.checksum;
}

/** The migrations folder for the length of one command. Each file is loaded at most once, and only when needed. */
export class MigrationSource {
  readonly folder: Folder;
  readonly isFolderAbsent: boolean;
  private readonly config: Config;
  private readonly loaded = new Map<string, Promise<Migration>>();
  private readonly untouched = new Map<string, boolean>();
  private readonly said = new Set<string>();
  private loader?: Promise<typeof import('../../migrations/load.js')>;

  /** A folder that the user named must exist, unless `whenAbsent` says otherwise. */
  constructor(
    private readonly context: Context,
    whenAbsent?: 'empty' | 'error',
  ) {
    const { config } = context;
    this.config = config;
    this.folder = readFolder(
      config.migrationsDir,
      whenAbsent ?? (config.sources.migrationsDir === 'default' ? 'empty' : 'error'),
      config.library?.name,
    );
    this.isFolderAbsent = this.folder.idsByName.size === 0 && !existsSync(config.migrationsDir);
    if (!whenAbsent && this.isFolderAbsent) this.say('warning', `There is no folder ${config.migrationsDir}.`);
    for (const message of this.folder.warnings) this.say('warning', message);
  }

  /** Emits a message unless it has been emitted already, since a command may plan twice. */
  say(type: 'notice' | 'warning', message: string): void {
    if (!this.said.has(message)) this.context.emit({ type, message });
    this.said.add(message);
  }

  load(file: MigrationFile, dialect: Dialect): Promise<Migration> {
    const { encoding, placeholders, library } = this.config;
    this.loader ??= import('../../migrations/load.js');
    // A migration can change how the server reads strings, and then the files after it are read again.
    const key = `${dialect.rules.backslashEscapes} ${dialect.rules.doubleQuoted} ${file.id}`;
    const migration =
      this.loaded.get(key) ??
      this.loader.then(({ loadMigration }) =>
        loadMigration(file, { folder: this.folder.path, dialect, encoding, placeholders, library }),
      );
    this.loaded.set(key, migration);
    return migration;
  }

  async loadAll(files: readonly MigrationFile[], dialect: Dialect): Promise<Migration[]> {
    const migrations: Migration[] = [];
    for (const file of files) migrations.push(await this.load(file, dialect));
    return migrations;
  }

  /** Loads a migration, or gives undefined for one that only another tool can run or that a baseline stood for. */
  async loadOwn(
    file: MigrationFile,
    record: HistoryRecord | undefined,
    dialect: Dialect,
  ): Promise<Migration | undefined> {
    if (isCovered(record)) return undefined;
    if (isAdoptedUnread(file, record) && !this.config.library) return undefined;
    return this.load(file, dialect).catch((error) => {
      if (!(error instanceof ForeignMigration)) throw error;
      if (!record?.committed) this.say('warning', error.message);
      return undefined;
    });
  }

  /** Whether a migration is committed, and its files still hold the same bytes. */
  isUntouched({ file, record }: Pick<Entry, 'file' | 'record'>): boolean {
    if (!file || !record?.committed || record.fileHash === undefined) return false;
    // Its row calls it a breakpoint, which the file need not be once it can be loaded.
    if (this.config.library && isAdoptedUnread(file, record)) return false;
    const key = file.id + record.fileHash;
    try {
      if (!this.untouched.has(key)) this.untouched.set(key, hasFileHash(this.folder.path, file, record.fileHash));
    } catch {
      // Loading it reports the cause.
    }
    return this.untouched.get(key) ?? false;
  }

  /** Whether the up differs from what was committed. For code that is only a warning, since its text proves little. */
  async isModified(file: MigrationFile, record: HistoryRecord, dialect: Dialect): Promise<boolean> {
    const algorithm = record.checksum?.split(':')[0];
    if (algorithm !== SQL_CHECKSUM && algorithm !== CODE_CHECKSUM) return false;
    if (this.isUntouched({ file, record }) || (await this.load(file, dialect)).checksum() === record.checksum)
      return false;
    if (algorithm === SQL_CHECKSUM) return true;
    // A file under another name has been compiled, which changes the text of code, so only the same file gets the
    // warning.
    if (file.file === record.file) this.say('warning', `The code of ${file.file} has changed since it was committed.`);
    return false;
  }
}
