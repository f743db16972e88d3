// SQLite has one writer, so whatever goes through a table inside a migration holds up all writes.
import { sqlite } from '../../../sql/dialects/sqlite.js';
import type { Statement } from '../../../sql/script.js';
import { tableChanges } from '../../../sql/table-changes.js';
import { shapeOf, tokensOf } from '../../../sql/tokens.js';
import type { Row } from '../../connection.js';
import {
  cannotJudge,
  DOES,
  type LiveChanges,
  type Observation,
  type OnlineForm,
  type Work,
} from '../../schema/live-changes.js';
import { openDatabase } from '../open-database.js';

type Select = (text: string) => Promise<Row[]>;

const ROOTS =
  "SELECT rootpage AS root, tbl_name AS name, type FROM main.sqlite_schema WHERE rootpage > 0 AND tbl_name NOT LIKE 'sqlite!_%' ESCAPE '!'";
const DEFINITIONS = `SELECT sql FROM main.sqlite_schema WHERE sql IS NOT NULL AND name NOT LIKE 'sqlite!_%' ESCAPE '!'
  AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow') ORDER BY rowid`;
/** Counting stops here, and the row ids give an estimate beyond it. */
const MOST_COUNTED = 200_000;

async function tableNames(select: Select): Promise<Set<string>> {
  return new Set((await select(ROOTS)).filter(({ type }) => type === 'table').map(({ name }) => String(name)));
}

/**
 * The tables that a statement's program loops over. The programs of triggers and of foreign keys' actions are left out.
 */
async function loopedOver(select: Select, text: string, hasBounds: boolean): Promise<Set<string>> {
  const roots = new Map((await select(ROOTS)).map(({ root, name }) => [Number(root), String(name)]));
  const cursors = new Map<number, string | undefined>();
  const looped = new Set<string>();
  let skipsUntil = 0;
  for (const [i, { addr, opcode, p1, p2, p3 }] of (await select(`EXPLAIN ${text}`)).entries()) {
    if (Number(addr) !== i) break;
    // What follows this runs only while some row lacks its parent.
    if (opcode === 'FkIfZero') skipsUntil = Math.max(skipsUntil, Number(p2));
    if (/^(Open(Read|Write)|ReopenIdx)$/.test(String(opcode)))
      cursors.set(Number(p1), Number(p3) === 0 ? roots.get(Number(p2)) : undefined);
    else if (/Open/.test(String(opcode))) cursors.delete(Number(p1));
    const table = cursors.get(Number(p1));
    const loops = hasBounds ? /^(Rewind|Last|Count)$/ : /^(Next|Prev|Count)$/;
    if (table && i >= skipsUntil && loops.test(String(opcode))) looped.add(table);
  }
  return looped;
}

/** Says what a statement would do, before it runs, and keeps `existing` up to date. */
async function observe(
  select: Select,
  statement: Statement,
  text: string,
  existing: Set<string>,
): Promise<Observation[]> {
  const shape = shapeOf(tokensOf(statement, 400));
  if (statement.verb === 'PRAGMA' || (statement.verb === 'INSERT' && !/\bSELECT\b/i.test(text))) return [];
  const [change] = tableChanges(statement);
  const target = [...existing].find((name) => name.toLowerCase() === change?.table.name.toLowerCase());
  const looped = await loopedOver(select, text, /\bBETWEEN\b|\bIN \( \?/.test(shape));
  // These read the rows through statements of their own, which the program does not show.
  if (target && /^ALTER TABLE .* ADD .*\b(CHECK \(|NOT NULL .*\bAS \(|AS \(.* NOT NULL)/.test(shape))
    looped.add(target);
  const tables = (statement.verb === 'VACUUM' ? [...existing] : [...looped]).filter((name) => existing.has(name));
  const work: Work = /^(CREATE (UNIQUE )?INDEX|REINDEX)/.test(shape)
    ? 'index'
    : /^(VACUUM|ALTER TABLE .* DROP)/.test(shape)
      ? 'rewrite'
      : 'scan';
  if (target && change?.to) existing.add(change.to.name);
  if (target && (change?.to || change?.action === 'drop')) existing.delete(target);
  const lock = 'RESERVED';
  if (tables.length === 0) return target ? [{ table: { name: target }, lock, work: 'none' }] : [];
  return tables.map((name) => ({ table: { name }, lock, work, blocks: { reads: false } }));
}

export const liveChanges: LiveChanges = {
  async sizes(connection) {
    const select: Select = async (text) => (await connection.select(text)).rows;
    const sizes = [];
    for (const name of await tableNames(select)) {
      const table = sqlite.quoteName(name);
      const counted = Number(
        (await select(`SELECT count(*) AS n FROM (SELECT 1 FROM ${table} LIMIT ${MOST_COUNTED})`))[0]?.n,
      );
      const span =
        counted < MOST_COUNTED
          ? []
          : await select(`SELECT (SELECT max(rowid) FROM ${table}) - (SELECT min(rowid) FROM ${table}) + 1 AS n`).catch(
              () => [],
            );
      sizes.push({ table: { name }, rows: Math.max(counted, Number(span[0]?.n ?? 0)), bytes: null });
    }
    return sizes;
  },

  async watch(connection) {
    const select: Select = async (text) => (await connection.select(text)).rows;
    const existing = await tableNames(select);
    return async ({ statement, query, send }) => {
      const unknown: Observation[] = [{ work: 'unknown', doubt: 'SQLite does not explain it' }];
      const observations = await observe(select, statement, query?.parts.join('1') ?? statement.text, existing).catch(
        () => unknown,
      );
      await send();
      return observations;
    };
  },

  // The statements are tried on an empty copy of the schema in memory.
  async planOnline({ connection, scripts, tables, isLarge }) {
    const large = new Set<string>();
    for (const table of tables) if (await isLarge(table)) large.add(table.name);
    const copy = openDatabase(':memory:', {});
    const select: Select = async (text) => copy.prepare(text).all() as Row[];
    const run = async (text: string): Promise<unknown> => copy.exec(text);
    const forms: OnlineForm[] = [];
    try {
      await run('PRAGMA foreign_keys = OFF');
      for (const { sql } of (await connection.select(DEFINITIONS)).rows) await run(String(sql)).catch(() => {});
      for (const { statements, done, isAllowed } of scripts) {
        const existing = await tableNames(select);
        for (const name of existing) if (await isLarge({ name })) large.add(name);
        const form: OnlineForm = { substitutions: [], refusals: [], isSplit: false };
        for (const statement of large.size > 0 ? statements.slice(done) : []) {
          const { text, verb } = statement;
          const seen = await observe(select, statement, text, existing).catch((error: Error) => error.message);
          if (/^(CREATE|ALTER|DROP)$/.test(verb)) await run(text).catch(() => {});
          for (const { table, to } of tableChanges(statement)) if (to && large.has(table.name)) large.add(to.name);
          if (isAllowed(statement)) continue;
          const heavy =
            typeof seen === 'string'
              ? undefined
              : seen.find(({ table, blocks }) => blocks && large.has(table?.name ?? ''));
          if (heavy)
            form.refusals.push({
              statement,
              reason: `${DOES[heavy.work]} ${heavy.table?.name}, and blocks all writes meanwhile`,
              remedy: 'SQLite has no online form, so run it at a quiet time.',
            });
          else if (
            typeof seen === 'string' &&
            [...large].some((name) => text.toLowerCase().includes(name.toLowerCase()))
          )
            form.refusals.push(cannotJudge(statement, `on an empty copy of the schema it fails with: ${seen}`));
        }
        forms.push(form);
      }
    } finally {
      copy.close();
    }
    return forms;
  },
};
