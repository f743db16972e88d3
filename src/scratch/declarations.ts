import { readFileSync, statSync } from 'node:fs';
import { migrationsFor } from '../migrations/baselines.js';
import { readFolder } from '../migrations/folder.js';
import { textFile } from '../migrations/migration-file.js';

const DECLARATION = /\b(CREATE|ALTER)\s+(TABLE|DATABASE|SCHEMA)\b[^;]*/gi;
const LARGEST_FILE = 50e6;

/**
 * The text of the migrations' statements that create or alter tables or the database, in order. It comes from their
 * files as they are, so that it also has those that stand in code and in blocks.
 */
export function declarationsIn(migrationsDir: string): string[] {
  return migrationsFor(readFolder(migrationsDir, 'empty'), new Set()).flatMap(({ upFile }) => {
    const { path } = textFile(migrationsDir, upFile);
    try {
      return statSync(path).size > LARGEST_FILE ? [] : (readFileSync(path, 'latin1').match(DECLARATION) ?? []);
    } catch {
      return []; // Loading the migration reports the cause.
    }
  });
}
