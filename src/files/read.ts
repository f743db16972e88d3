import { closeSync, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { type ErrorCode, MilepostError, messageOf } from '../errors.js';

/** A file's text is one string, and V8's longest has 512 Mi characters. */
const MAX_MEGABYTES = 400;

export interface TextFile {
  path: string;
  /** The name to show in messages. */
  file: string;
  /** The code of the error for a file that cannot be read. */
  code: ErrorCode;
}

export interface OpenFile {
  descriptor: number;
  /** 0 for a pipe. */
  size: number;
}

export function withFile<T>({ path, file, code }: TextFile, work: (open: OpenFile) => T): T {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const stats = fstatSync(descriptor);
    if (stats.size > MAX_MEGABYTES * 1e6) {
      throw new Error(
        `it has ${Math.ceil(stats.size / 1e6)} MB, and the limit is ${MAX_MEGABYTES} MB a file. Split it.`,
      );
    }
    return work({ descriptor, size: stats.isFile() ? stats.size : 0 });
  } catch (cause) {
    throw new MilepostError(code, `${file} cannot be read: ${messageOf(cause)}`, { file, cause });
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Gives the bytes from `at` on, as many as `room` holds or the file has. */
export function readInto(room: Buffer, { descriptor, size }: OpenFile, at: number): Buffer {
  const length = Math.min(room.length, size - at);
  for (let filled = 0; filled < length; ) {
    const count = readSync(descriptor, room, filled, length - filled, at + filled);
    if (count === 0) throw new Error('it changed while it was being read.');
    filled += count;
  }
  return length === room.length ? room : room.subarray(0, length);
}

export function readWhole(open: OpenFile): Buffer {
  // readFileSync would ask for the size again, which counts with thousands of files.
  return open.size > 0 ? readInto(Buffer.allocUnsafe(open.size), open, 0) : readFileSync(open.descriptor);
}

export function readBytes(source: TextFile): Buffer {
  return withFile(source, readWhole);
}
