// SQLite has one writer, so a migration that goes through a table holds up all writes meanwhile.
import { sqlite } from '../../../sql/dialects/sqlite.js';
import { operationOf } from '../../../sql/statements/read.js';
import type { LiveChanges, Observation } from '../../schema/live-changes.js';
import { observe, type Select, tableNames, trackerOf } from './observe.js';
import { planOnline } from './plan-online.js';

/** Counting stops here, and the row ids give an estimate beyond it. */
const MOST_COUNTED = 200_000;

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
    const tables = await trackerOf(select);
    return async ({ statement, query, send }) => {
      const operation = operationOf(statement);
      const observations = await observe(select, statement, operation, tables, query?.parts.join('1')).catch(
        (): Observation[] => [{ work: 'unknown', doubt: 'SQLite does not explain it' }],
      );
      await send();
      tables.note(operation);
      return observations;
    };
  },

  planOnline,
};
