// A statement can be replaced by several parts, each of which is recorded as it takes effect.
import type { Connection } from './connection.js';

/** A change that is made on a copy of the table, which then takes its place. The table ends up under the name `aside`. */
export interface TableCopy {
  table: string;
  alter: string;
  aside: string;
}

/** UPDATE and DELETE statements on one table, which run in short transactions along its primary key. */
export interface Batches {
  /** The table as the statements write it. */
  table: string;
  /** Each batch of rows goes through all of them. */
  statements: string[];
  /** An estimate, for showing progress. */
  rows: number;
}

/** How far batches have got. Keys and values are SQL literals. This is stored data. */
export interface BatchPosition {
  /** The highest key that the table had at the start. */
  end: string[];
  /** The last key that is done. */
  last?: string[];
  rows: number;
  /** The value that each call such as now() had at the start. */
  clock: Record<string, string>;
}

/** Batches over the rows in which some columns are still NULL. They can be repeated, so they are not recorded. */
export interface CatchUp extends Batches {
  /** The names of those columns, as SQL. */
  columns: string[];
  /** The advice to give if the statement that follows fails while this column has NULL. */
  required?: { column: string; advice: string };
}

type Work =
  /** Statements that commit together with their record. */
  | { kind: 'transaction'; sql: string[] }
  /** One statement that no transaction can hold. */
  | { kind: 'standalone'; sql: string }
  | { kind: 'copy'; copy: TableCopy }
  | { kind: 'batches'; batches: Batches };

export type Part = Work & {
  /** It belongs with the part before it. If it fails, those before it that belong together are undone. */
  continues?: true;
  undo?: string;
  /** If rows violate a constraint in this part, this is said in place of the engine's reason. */
  advice?: string;
};

/** What runs in place of the statements from `first` to `last` of a script, which count from 0. */
export interface Substitution {
  first: number;
  last: number;
  parts: Part[];
  /**
   * For a statement whose effect is known only when its turn comes. It gives what to run, or undefined to run the
   * statement as it is written. It may throw to stop the run there.
   */
  decide?(connection: Connection): Promise<Omit<Substitution, 'first' | 'last' | 'decide'> | undefined>;
  /** One statement is sent as this text, and needs no parts. */
  sendAs?: string;
  /** Gives the parts to run if the server refuses `sendAs` with this error, or undefined to let the error stand. */
  otherwise?(error: unknown): Promise<Part[] | undefined>;
}

export function inTransaction(...sql: string[]): Part {
  return { kind: 'transaction', sql };
}

export function standalone(sql: string): Part {
  return { kind: 'standalone', sql };
}

/** The statements that a part sends, or for a copy the one that it stands for. */
export function sqlOfPart(part: Part): string[] {
  switch (part.kind) {
    case 'transaction':
      return part.sql;
    case 'standalone':
      return [part.sql];
    case 'batches':
      return part.batches.statements.map((text) => `/* in batches */ ${text}`);
    case 'copy':
      return [`/* by pt-online-schema-change */ ALTER TABLE ${part.copy.table} ${part.copy.alter}`];
  }
}
