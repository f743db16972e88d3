import { decode } from '../files/decode.js';
import { PIECE_BYTES, readPieces } from '../files/pieces.js';
import { readWhole, withFile } from '../files/read.js';
import { type Script, scriptOfPieces } from '../sql/script.js';
import { fileHashFrom, newSum, startPart } from './file-hash.js';
import { type MigrationFile, textFilesOf } from './migration-file.js';

/** The text of a migration's files, and the hash of the very bytes that it came from. */
export function readScripts(
  folder: string,
  file: MigrationFile,
  legacy: string | undefined,
): { scripts: Script[]; fileHash: string } {
  let sum = newSum();
  const scripts = textFilesOf(folder, file).map((part) => {
    const content = withFile(part, (open) => {
      const trial = open.size > PIECE_BYTES ? startPart(sum.copy(), open.size) : undefined;
      const pieces = trial && readPieces(open, trial);
      if (!pieces) return readWhole(open);
      sum = trial;
      return pieces;
    });
    if (Array.isArray(content)) return scriptOfPieces(content, part.file);
    startPart(sum, content.length).update(content);
    return { text: decode(content, part, legacy), file: part.file };
  });
  return { scripts, fileHash: fileHashFrom(sum) };
}
