import { randomBytes } from 'node:crypto';

/** Short enough for a MySQL user, and plain to whoever finds one that a killed run left behind. */
export function scratchName(): string {
  return `milepost_scratch_${randomBytes(6).toString('hex')}`;
}
