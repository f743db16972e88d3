import { createHash } from 'node:crypto';
import { type Fingerprint, labelOf } from './model.js';

export function fingerprintLabel(fingerprint: Fingerprint): string {
  return `${fingerprint.kind} ${labelOf(fingerprint)}`;
}

/** A definition may hold a password, so only this is kept of it. */
export function hashOf(definition: string): string {
  return createHash('sha256').update(definition).digest('hex').slice(0, 16);
}
