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

/**
 * Reads a file into `small` from `at` on, behind its length and a colon. Gives where it ends, or undefined if it is too
 * large or cannot be read.
 */
function append(path: string, at: number): number | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, constants.O_RDONLY);
    const start = at + ROOM_FOR_LENGTH;
    const end = start + readSync(descriptor, small, start, small.length - start, 0);
    if (end === small.length) return undefined;
    const headEnd = at + small.write(`${end - start}:`, at, 'latin1');
    small.copyWithin(headEnd, start, end);
    return headEnd + end - start;
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The same hash in half the time, for files that are small. */
function hashOfSmallFiles(folder: string, { upFile, downFile }: MigrationFile): string | undefined {
  let end = append(folder + sep + upFile, 0);
  if (downFile && end !== undefined) end = append(folder + sep + downFile, end);
  return end === undefined ? undefined : `sha256:${hash('sha256', new Uint8Array(small.buffer, 0, end))}`;
}

/** Every command asks this of every committed migration. */
export function hasFileHash(folder: string, file: MigrationFile, expected: string): boolean {
  return hashOfSmallFiles(folder, file) === expected || fileHashOf(folder, file) === expected;
}
