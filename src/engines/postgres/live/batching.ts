import { postgres } from '../../../sql/dialects/postgres.js';
import type { Batching } from '../../schema/live-changes.js';

const CLOCK_WORDS = ['CURRENT_TIMESTAMP', 'CURRENT_DATE', 'CURRENT_TIME', 'LOCALTIMESTAMP', 'LOCALTIME'];

/** Unlike a cast to text, JSON has one form for a time whatever DateStyle says. */
function typedLiteral(call: string): string {
  return `pg_catalog.format('(%L::%s)', pg_catalog.to_json(${call}) #>> '{}', pg_catalog.pg_typeof(${call}))`;
}

export const batching: Batching = {
  async keyOf(query, table) {
    const rows = await query(`
      SELECT pg_catalog.quote_ident(a.attname) AS name, pg_catalog.format_type(a.atttypid, NULL) AS type
      FROM pg_catalog.pg_constraint c, pg_catalog.unnest(c.conkey) WITH ORDINALITY k (number, place), pg_catalog.pg_attribute a
      WHERE c.conrelid = ${postgres.quoteText(table)}::regclass AND c.contype = 'p' AND a.attrelid = c.conrelid AND a.attnum = k.number
      ORDER BY k.place`);
    if (rows.length === 0 || !rows.every(({ type }) => batching.takesKeyType(String(type)))) return undefined;
    return rows.map(({ name, type }) => ({
      name: String(name),
      literal: `pg_catalog.quote_literal(${/^(timestamp|date$)/.test(String(type)) ? `pg_catalog.to_json(${name}) #>> '{}'` : `${name}::text`})`,
    }));
  },
  takesKeyType: (type) => !/^(real|float.*|double precision|money)$/.test(type),
  clockFunctions: Object.fromEntries(
    [...CLOCK_WORDS, 'NOW', 'TRANSACTION_TIMESTAMP', 'STATEMENT_TIMESTAMP'].map((name) => [name, typedLiteral]),
  ),
  clockWords: CLOCK_WORDS,
};
