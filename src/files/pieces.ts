import type { Hash } from 'node:crypto';
import { asUtf8, evidentEncoding } from './decode.js';
import { type OpenFile, readInto } from './read.js';

// New memory costs more than reading does, so a dump passes through one small buffer and only its text is kept.

export const PIECE_BYTES = 1 << 22;

/** The last line that starts an INSERT after a semicolon, where a statement is all but sure to start. 0 without one. */
function lastCut(bytes: Buffer): number {
  for (let at = bytes.lastIndexOf('\nINSERT '); at > 0; at = bytes.lastIndexOf('\nINSERT ', at - 1)) {
    if (/;\r?$/.test(bytes.toString('latin1', Math.max(at - 2, 0), at))) return at + 1;
  }
  return 0;
}

/**
 * A large file's text, in pieces of whole lines. `sum` is given its bytes. Undefined unless it is plain UTF-8, and
 * mostly INSERTs.
 */
export function readPieces(open: OpenFile, sum: Hash): string[] | undefined {
  const room = Buffer.allocUnsafe(PIECE_BYTES);
  const pieces: string[] = [];
  for (let at = 0; at < open.size; ) {
    let bytes = readInto(room, open, at);
    if (at === 0 && evidentEncoding(bytes)) return undefined;
    if (at + bytes.length < open.size) {
      const cut = lastCut(bytes);
      if (cut === 0 && at < open.size / 2) return undefined;
      bytes = cut > 0 ? bytes.subarray(0, cut) : readInto(Buffer.allocUnsafe(open.size - at), open, at);
    }
    const piece = asUtf8(bytes);
    if (piece === undefined) return undefined;
    pieces.push(piece);
    sum.update(bytes);
    at += bytes.length;
  }
  return pieces;
}
