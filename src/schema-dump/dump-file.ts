// The format of the dump: a comment, a line of hashes, and the SQL.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { readText } from '../files/decode.js';

/** What lets a server that prints schemas differently tell that a dump is current. */
export interface Stamp {
  /** A hash of all that decides how a schema is printed: the server's version and the database's defaults. */
  server: string;
  /** A hash of the migrations, the settings that shape the schema, and the dump's own SQL. */
  source: string;
  /** A hash of the names of tables, columns and views, which are the same on every server. */
  names: string;
}

export interface Dump {
  sql: string;
  /** Undefined for a file that Milepost has not written. */
  stamp?: Stamp;
}

const TITLE = '-- The schema that the migrations build. Do not edit it: run `migrate schema --write`.';
const HEADER = /^--[^\n]*\n-- Printed by [^\n]*; server (\w+), source (\w+), names (\w+)\n\n?/;

export function hashOf(...values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 12);
}

/** Git may change the line ends, and an editor the end of the file. */
export function withPlainLineEnds(sql: string): string {
  return sql.replaceAll('\r\n', '\n').trimEnd();
}

export function dumpText(sql: string, { server, source, names }: Stamp, printedBy: string): string {
  return `${TITLE}\n-- Printed by ${printedBy}; server ${server}, source ${source}, names ${names}\n\n${sql}`;
}

export function readDump(path: string): Dump | undefined {
  if (!existsSync(path)) return undefined;
  const text = `${withPlainLineEnds(readText({ path, file: basename(path), code: 'SETTINGS' }))}\n`;
  const [header = '', server, source = '', names = ''] = HEADER.exec(text) ?? [];
  return { sql: text.slice(header.length).trimEnd(), stamp: server ? { server, source, names } : undefined };
}
