import type { Section } from './sections.js';

export interface SqlAction extends Section {
  kind: 'sql';
}

export interface CodeAction {
  kind: 'code';
  run(db: unknown): unknown;
  /** The function's source. */
  text: string;
  transaction: boolean;
}

/** One direction of a migration. */
export type Action = SqlAction | CodeAction;

/** What a migration's files hold. */
export interface Content {
  name?: string;
  up: Action;
  /** Undefined for a breakpoint. */
  down?: Action;
  /** What the checksum covers, where that is not the up as it runs. */
  checked?: Action;
  /** The down with its placeholders unfilled, where it has any. */
  writtenDown?: Action;
  /** False when it asks for SQLite's foreign keys to be off. */
  foreignKeys: boolean;
  idempotent: boolean;
  /** The findings that a module accepts by exporting `allow`. */
  allow?: string[];
}

/** A migration that has been read and checked, ready to run. */
export interface Migration extends Content {
  id: string;
  file: string;
  name: string;
  /** The absolute path of the file that holds the up. */
  path: string;
  fileHash: string;
  /** Covers the up alone. */
  checksum(): string;
  warnings: string[];
}
