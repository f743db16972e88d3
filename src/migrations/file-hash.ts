import { createHash, type Hash, hash } from 'node:crypto';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { sep } from 'node:path';
import { readInto, withFile } from '../files/read.js';
import { type MigrationFile, textFilesOf } from './migration-file.js';

/*
 * A hash of a migration's bytes: for each of its files the length, a colon and the content. While it matches the
 * history's, the migration need not be loaded. It is stored in users' databases, so what it names must never change.
 */

const ROOM_FOR_LENGTH = 8;
const small = Buffer.allocUnsafeSlow(1 << 16);

export function newSum(): Hash {
  return createHash('sha256');
}

export function startPart(sum: Hash, size: number): Hash {
  return sum.update(`${size}:`);
}

export function fileHashFrom(sum: Hash): string {
  return `sha256:${sum.digest('hex')}`;
}

export function fileHashOf(folder: string, file: MigrationFile): string {
  const sum = newSum();
  for (const part of textFilesOf(folder, file)) {
    withFile(part, (open) => {
      startPart(sum, open.size);
      for (let at = 0; at < open.size; at += small.length) sum.update(readInto(small, open, at));
    });
  }
  return fileHashFrom(sum);
}

/** The same hash in half the time. Undefined for a file that is large or cannot be read. */
function hashOfSmallFile(path: string): string | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, constants.O_RDONLY);
    const length = readSync(descriptor, small, ROOM_FOR_LENGTH, small.length - ROOM_FOR_LENGTH, 0);
    if (ROOM_FOR_LENGTH + length === small.length) return undefined;
    const head = `${length}:`;
    const start = ROOM_FOR_LENGTH - head.length;
    for (let i = 0; i < head.length; i++) small[start + i] = head.charCodeAt(i);
    return `sha256:${hash('sha256', new Uint8Array(small.buffer, start, head.length + length))}`;
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Every command asks this of every committed migration. */
export function hasFileHash(folder: string, file: MigrationFile, expected: string): boolean {
  if (!file.downFile && hashOfSmallFile(folder + sep + file.upFile) === expected) return true;
  return fileHashOf(folder, file) === expected;
}
