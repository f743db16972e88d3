import type { NativeCall } from '../sql/values.js';
import type { Section } from './sections.js';

export interface SqlAction extends Section {
  kind: 'sql';
}

/** What code gets in place of `db` if it is written for the engine's own driver. */
export interface NativeChannel {
  readonly product: string;
  readonly version: string;
  readonly database: string;
  /**
   * Gives the driver's result for each statement of the text, or undefined for one that the runner has carried out.
   * `sender` is the connection that the code believes it has.
   */
  send(text: string, call: NativeCall, sender: object): Promise<{ verb: string; result: unknown }[]>;
}

export interface CodeAction {
  kind: 'code';
  run(db: unknown): unknown;
  /** The function's source. */
  text: string;
  transaction: boolean;
  /** `run` takes a `NativeChannel`. */
  isNative?: boolean;
  /** This takes the place of the migration's `foreignKeys`, for one direction. */
  foreignKeys?: boolean;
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
  /** The history table of another runner that would run this file too, and what to say while that table exists. */
  otherRunner?: { table: string; warning: string };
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
