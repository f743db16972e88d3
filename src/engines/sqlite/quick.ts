import type { Statement } from '../../sql/script.js';
import type { Work } from '../connection.js';
import type { Database } from './driver.js';

// A commit waits for the disk several times, and takes far longer than a small migration does.

const MOST_DATA_BYTES = 20e6;
const SHORT_SCRIPT_CHARACTERS = 20_000;
const VERBS = new Set(['CREATE', 'ALTER', 'DROP', 'INSERT', 'UPDATE', 'DELETE']);
/** A query or a join can take any time, and what is temporary belongs to one migration. */
const NOT_PLAIN = /\b(SELECT|WITH|JOIN|TEMP|TEMPORARY|VIRTUAL)\b|^UPDATE\b.*\bFROM\b/is;
/** Only a commit checks a deferred key, so a later migration could hide what an earlier one broke. */
const DEFERS = /\bDEFERRED\b/i;

function isPlain({ verb, text }: Statement): boolean {
  return VERBS.has(verb) && !NOT_PLAIN.test(text) && !DEFERS.test(text);
}

/** Whether a script does little, going by its text. */
export function isQuick({ statements }: Work): boolean {
  if (!statements) return false;
  return (
    statements.reduce((sum, { text }) => sum + text.length, 0) <= SHORT_SCRIPT_CHARACTERS && statements.every(isPlain)
  );
}

/** Decides whether quick scripts stay quick on a database as it is now, and end the same under one commit as under several. */
export class SharedCommits {
  /** A version of the schema that is known to have no deferred key, so that a long run need not search it each time. */
  private plainVersion?: unknown;
  private sharing = false;

  constructor(private readonly db: Database) {}

  private get version(): unknown {
    return this.db.pragma('schema_version', { simple: true });
  }

  /** Asked at the start of a transaction. */
  allows(): boolean {
    const { db } = this;
    // Even an empty table or index has a page, which takes no time to go through.
    const { bytes, attached } = db
      .prepare(
        `SELECT ((SELECT * FROM pragma_page_count) - (SELECT count(*) FROM sqlite_schema)) * (SELECT * FROM pragma_page_size) AS bytes,
           (SELECT count(*) FROM pragma_database_list WHERE name NOT IN ('main', 'temp')) AS attached`,
      )
      .get() as Record<string, number>;
    const defers = (): boolean =>
      db.prepare("SELECT 1 FROM sqlite_schema WHERE sql LIKE '%DEFERRED%'").get() !== undefined;
    this.sharing =
      Number(bytes) <= MOST_DATA_BYTES && attached === 0 && (this.plainVersion === this.version || !defers());
    return this.sharing;
  }

  /** Told before each transaction ends. Quick scripts add no deferred key. */
  ending(how: 'commit' | 'rollback'): void {
    this.plainVersion = this.sharing && how === 'commit' ? this.version : undefined;
    this.sharing = false;
  }
}
