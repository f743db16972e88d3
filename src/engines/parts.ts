// A statement can be replaced by several parts, each of which is recorded as it takes effect.

/** A change that is made on a copy of the table, which then takes its place. The table ends up under the name `aside`. */
export interface TableCopy {
  table: string;
  alter: string;
  aside: string;
}

export type Part =
  /** Statements that commit together with their record. */
  (
    | { kind: 'transaction'; sql: string[] }
    /** One statement that no transaction can hold. */
    | { kind: 'standalone'; sql: string }
    | { kind: 'copy'; copy: TableCopy }
  ) & {
    /** It belongs with the part before it. If it fails, those before it that belong together are undone. */
    continues?: true;
    undo?: string;
  };

/** What runs in place of the statements from `first` to `last` of a script, which count from 0. */
export interface Substitution {
  first: number;
  last: number;
  parts: Part[];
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
    case 'copy':
      return [`/* by pt-online-schema-change */ ALTER TABLE ${part.copy.table} ${part.copy.alter}`];
  }
}
