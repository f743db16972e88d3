import { opensCompound } from './dialects/mysql-blocks.js';
import type { Statement } from './script.js';

/** Whether a statement runs a body of its own, which can catch errors, and commit part of its work and then fail. */
export function isOpaque({ verb, effect }: Statement): boolean {
  return verb === 'CALL' || verb === 'DO' || (opensCompound(verb) && effect !== 'begin');
}
