import { readFileSync } from 'node:fs';
import { MilepostError, messageOf } from '../errors.js';
import type { Tls } from './address.js';

interface TlsFiles {
  ca?: string;
  cert?: string;
  key?: string;
}

export function readPem(value: string | undefined): string | undefined {
  try {
    return value === undefined || value.includes('-----BEGIN') ? value : readFileSync(value, 'utf8');
  } catch (cause) {
    throw new MilepostError('SETTINGS', `A certificate or key file cannot be read: ${messageOf(cause)}`, { cause });
  }
}

export function readTlsFiles({ ca, cert, key }: Tls): TlsFiles {
  return { ca: readPem(ca), cert: readPem(cert), key: readPem(key) };
}
