// SQLite has no online forms, so its planner only refuses. It tries the statements on an empty copy of the schema.
import type { Statement } from '../../../sql/script.js';
import { operationOf } from '../../../sql/statements/read.js';
import type { Row } from '../../connection.js';
import {
  cannotJudge,
  DOES,
  type Observation,
  type OnlineForm,
  type OnlineRequest,
  type OnlineScript,
  type Refusal,
} from '../../schema/live-changes.js';
import type { Database } from '../driver.js';
import { openDatabase } from '../open-database.js';
import { renameIn } from '../table-names.js';
import { observe, type Select, tableNames, trackerOf } from './observe.js';

const DEFINITIONS = `SELECT sql FROM main.sqlite_schema WHERE sql IS NOT NULL AND name NOT LIKE 'sqlite!_%' ESCAPE '!'
  AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow') ORDER BY rowid`;

function runOnCopy(copy: Database, text: string): void {
  try {
    copy.exec(text);
  } catch {
    // A later statement that needs what this one would have made fails too, and is then refused.
  }
}

/** `outcome` is what the statement would do, or the error that it gave on the copy. */
function refusalOf(statement: Statement, outcome: Observation[] | Error, large: Set<string>): Refusal | undefined {
  if (!Array.isArray(outcome)) {
    const namesLargeTable = [...large].some((name) => statement.text.toLowerCase().includes(name));
    const why = `on an empty copy of the schema it fails with: ${outcome.message}`;
    return namesLargeTable ? cannotJudge(statement, why) : undefined;
  }
  const blocking = outcome.find(({ table, blocks }) => blocks && large.has(table?.name.toLowerCase() ?? ''));
  return (
    blocking && {
      statement,
      reason: `${DOES[blocking.work]} ${blocking.table?.name}, and blocks all writes meanwhile`,
      remedy: 'SQLite has no online form, so run it at a quiet time.',
    }
  );
}

/**
 * `large` has every name, in lower case, that a large table has had in this run. A name stays in it, since the table
 * that takes it over is usually a rebuild with the same rows.
 */
async function refusalsOf(
  { statements, done, isAllowed }: OnlineScript,
  copy: Database,
  select: Select,
  large: Set<string>,
): Promise<Refusal[]> {
  const tables = await trackerOf(select);
  const refusals: Refusal[] = [];
  for (const statement of statements.slice(done)) {
    const operation = operationOf(statement);
    const outcome = await observe(select, statement, operation, tables).catch((error: Error) => error);
    if (/^(CREATE|ALTER|DROP)$/.test(statement.verb)) runOnCopy(copy, statement.text);
    tables.note(operation);
    const rename = renameIn(operation);
    if (rename && large.has(rename.from.name.toLowerCase())) large.add(rename.to.name.toLowerCase());
    const refusal = refusalOf(statement, outcome, large);
    if (refusal && !isAllowed(statement)) refusals.push(refusal);
  }
  return refusals;
}

export async function planOnline({ connection, scripts, tables, isLarge }: OnlineRequest): Promise<OnlineForm[]> {
  const large = new Set<string>();
  const addLarge = async (names: readonly string[]): Promise<void> => {
    for (const name of names) if (await isLarge({ name })) large.add(name.toLowerCase());
  };
  await addLarge(tables.map(({ name }) => name));
  const copy = openDatabase(':memory:', {});
  const select: Select = async (text) => copy.prepare(text).all() as Row[];
  try {
    copy.exec('PRAGMA foreign_keys = OFF');
    for (const { sql } of (await connection.select(DEFINITIONS)).rows) runOnCopy(copy, String(sql));
    const forms: OnlineForm[] = [];
    for (const script of scripts) {
      await addLarge(await tableNames(select));
      const refusals = large.size > 0 ? await refusalsOf(script, copy, select, large) : [];
      forms.push({ substitutions: [], refusals, isSplit: false });
    }
    return forms;
  } finally {
    copy.close();
  }
}
