import type { Dialect } from '../sql/dialect.js';
import { hidePasswords } from '../sql/passwords.js';
import type { Statement } from '../sql/script.js';
import { splitScript } from '../sql/split.js';
import { tokensOf } from '../sql/tokens.js';
import type { Migration } from './migration.js';
import { idOf, isFlywayName, isRepeatable } from './names.js';
import { fillPlaceholders, type Placeholders } from './placeholders.js';

/** A migration's down as the history keeps it. This is stored data: docs/history.md gives its format. */
export interface StoredDown {
  /** Each statement as it was written, with its placeholders unfilled. One that has inline rows ends with them. */
  statements: string[];
  transaction: boolean;
  foreignKeys: boolean;
  /** Whether placeholders are filled in, as they are in a SQL file and not in a module. */
  placeholders: boolean;
  /** The checksum of the up that it undoes. */
  checksum: string;
}

const MOST_CHARACTERS = 100_000;

/** A placeholder in a password's place is no password. */
function holdsPassword({ text, rules }: Statement): boolean {
  const bare = text.replace(/\$\{[\w.:-]+\}/g, '');
  return hidePasswords({ text: bare, rules }) !== bare;
}

/** Null for a breakpoint, and for a down that is code, is huge or holds a password. */
export function storedDownOf(migration: Migration): StoredDown | null {
  const { down, writtenDown = down, foreignKeys, id } = migration;
  if (!down || writtenDown?.kind !== 'sql' || isRepeatable(id)) return null;
  const { statements, transaction } = writtenDown;
  const size = statements.reduce((sum, { text, data = '' }) => sum + text.length + data.length, 0);
  if (size > MOST_CHARACTERS || statements.some(holdsPassword)) return null;
  return {
    statements: statements.map(({ text, data }) => (data === undefined ? text : `${text};\n${data}\\.\n`)),
    transaction,
    foreignKeys,
    placeholders: statements[0]?.script.moduleSource === undefined,
    checksum: migration.checksum(),
  };
}

/** A migration that has only the down which was stored for it. */
export function migrationFrom(
  stored: StoredDown,
  file: string,
  dialect: Dialect,
  placeholders: Placeholders | undefined,
): Migration {
  const id = idOf(file);
  const statements = stored.statements.flatMap((text): Statement[] => {
    const written = { text, file: `the stored down of ${file}` };
    const script = stored.placeholders ? fillPlaceholders(written, placeholders, isFlywayName(id), dialect) : written;
    if (script !== written || text.endsWith('\\.\n')) return splitScript(script, dialect);
    // It is one statement already, even if it took a delimiter of its own to say so.
    const sql = { text, rules: dialect.rules };
    const verb = tokensOf(sql, 1)[0]?.key ?? '';
    return [{ ...sql, script, offset: 0, verb, effect: dialect.effectOf(sql, verb) }];
  });
  return {
    id,
    file,
    name: id,
    path: file,
    up: { kind: 'sql', statements: [], transaction: true },
    down: { kind: 'sql', statements, transaction: stored.transaction },
    foreignKeys: stored.foreignKeys,
    idempotent: false,
    fileHash: '',
    checksum: () => stored.checksum,
    warnings: [],
  };
}
