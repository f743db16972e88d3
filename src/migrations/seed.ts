import { basename } from 'node:path';
import { MilepostError } from '../errors.js';
import { readText } from '../files/decode.js';
import { loadModule } from '../files/load-module.js';
import type { Dialect } from '../sql/dialect.js';
import { assertTransactionsEnd } from '../sql/transactions.js';
import type { Action, Migration } from './migration.js';
import { fillPlaceholders, type Placeholders } from './placeholders.js';
import { readSections } from './sections.js';

interface SeedSettings {
  encoding?: string;
  placeholders?: Placeholders;
}

/** Reads the `seed` setting's file as a migration that has only an up. */
export async function loadSeed(
  path: string,
  { encoding, placeholders }: SeedSettings,
  dialect: Dialect,
): Promise<Migration> {
  const file = basename(path);
  const source = { path, file, code: 'SETTINGS' } as const;
  const sqlAction = (text: string): Action => {
    const { up } = readSections(fillPlaceholders({ text, file }, placeholders, false, dialect), dialect, []);
    assertTransactionsEnd(up.statements);
    return { kind: 'sql', ...up };
  };
  const codeAction = async (): Promise<Action> => {
    const exports = await loadModule({ ...source, code: 'MIGRATION_INVALID' }, readText(source));
    const inner = exports.default as Record<string, unknown> | undefined;
    const holder = typeof exports === 'function' ? { seed: exports, transaction: true } : { ...inner, ...exports };
    const value = holder.seed ?? (holder as typeof exports).up ?? inner;
    if (typeof value === 'string') return sqlAction(value);
    if (typeof value === 'function')
      return { kind: 'code', run: (db) => value(db), text: String(value), transaction: holder.transaction !== false };
    throw new MilepostError('MIGRATION_INVALID', `${file} exports nothing to run.`, {
      file,
      hint: 'Export a function that takes `db`: as `seed`, as `up`, or as the default.',
    });
  };
  const up = /\.sql$/i.test(file) ? sqlAction(readText(source, encoding)) : await codeAction();
  return {
    id: file,
    file,
    name: file,
    path,
    up,
    foreignKeys: true,
    idempotent: false,
    fileHash: '',
    checksum: () => '',
    warnings: [],
  };
}
