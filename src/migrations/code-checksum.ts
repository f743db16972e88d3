import { createHash } from 'node:crypto';

/** Stored in users' databases: what it names must never change. */
export const CODE_CHECKSUM = 'code1';

/** Leaves out what formatters and compilers change most: comments, blanks, the kind of quote, semicolons and commas. */
export function codeChecksum(text: string): string {
  const essence = text.replace(/\/\*[\s\S]*?\*\/|(?<![:'"`])\/\/.*/g, '').replace(/[\s;,'"`]/g, '');
  return `${CODE_CHECKSUM}:${createHash('sha256').update(essence).digest('hex')}`;
}
