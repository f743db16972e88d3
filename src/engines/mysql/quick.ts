import type { Statement } from '../../sql/script.js';
import { TokenReader } from '../../sql/tokens.js';
import type { ServerClock, Work } from '../connection.js';

const MOST_CHARACTERS = 10_000;
/** A query can take any time. The rest could give other than one plain result, or depends on what is sent before it. */
const NOT_PLAIN = /\b(SELECT|RETURNING|RENAME|EXCHANGE|CONVERT|ROW_COUNT|SLEEP|GET_LOCK)\b|[;@]|\/\*M?!/i;

/** Such a table may have no transactions, or stand for another one. */
const OTHER_ENGINE = /\bLIKE\b|\bENGINE\b(?!\W*InnoDB\b)/i;

const NOW = 'UTC_TIMESTAMP(6)';

export const SERVER_CLOCK: ServerClock = {
  start: `SET @milepost_packet = ${NOW}`,
  startStep: `SET @milepost_step = ${NOW}`,
  stepMs: `GREATEST(0, TIMESTAMPDIFF(MICROSECOND, @milepost_step, ${NOW}) DIV 1000)`,
  advanced: (time) => `${time} + INTERVAL TIMESTAMPDIFF(MICROSECOND, @milepost_packet, ${NOW}) MICROSECOND`,
};

/** The table that a statement makes or fills. */
function targetOf(statement: Statement): { table: string; creates: boolean } | undefined {
  const reader = TokenReader.of(statement, 10);
  const creates = reader.take('CREATE TABLE');
  const isIndex = reader.take('CREATE INDEX', 'CREATE UNIQUE INDEX') && reader.seek('ON');
  if (!(creates || isIndex || reader.take('ALTER TABLE', 'INSERT INTO')) || reader.key === 'IF') return undefined;
  const { schema, name } = reader.name();
  return schema === undefined ? { table: name, creates } : undefined;
}

/**
 * Whether a script only makes new tables, and indexes and fills those. Then it is quick and touches nothing that was
 * there, so it does no harm that the server finishes it for a runner that was killed.
 */
export function isQuick({ statements = [] }: Work): boolean {
  const made = new Set<string>();
  let size = 0;
  return (
    statements.length > 0 &&
    statements.every((statement) => {
      size += statement.text.length;
      const { text, verb } = statement;
      const isPlain = !NOT_PLAIN.test(text) && (verb === 'INSERT' || !OTHER_ENGINE.test(text));
      const target = size <= MOST_CHARACTERS && isPlain ? targetOf(statement) : undefined;
      if (target?.creates) made.add(target.table);
      return target !== undefined && made.has(target.table);
    })
  );
}
