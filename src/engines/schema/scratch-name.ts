import { randomBytes } from 'node:crypto';

/**
 * The name is short enough for a MySQL user name too, and explains itself to whoever finds one that a killed run left
 * behind.
 */
export function scratchName(): string {
  return `milepost_scratch_${randomBytes(6).toString('hex')}`;
}
