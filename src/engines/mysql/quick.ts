import type { Statement } from '../../sql/script.js';
import { shapeOf, TokenReader, tokensOf } from '../../sql/tokens.js';
import type { Work } from '../connection.js';

const MOST_CHARACTERS = 10_000;
/** A query can take any time. The rest could give other than one plain result, or depends on what is sent before it. */
const NOT_PLAIN = /\b(SELECT|RETURNING|RENAME|EXCHANGE|CONVERT)\b|[;@]|\/\*M?!/i;

/** Such a table may have no transactions, or stand for another one. */
const OTHER_ENGINE = /\bLIKE\b|\bENGINE\b(?!\W*InnoDB\b)/i;
/** Only names, constants and the time: anything else could call a function, which may wait or reach other tables. */
const LITERAL_ROWS =
  /^INSERT INTO \S+ (\( [^()]+ \) )?VALUES( (?:[(),.?+-]|NULL|TRUE|FALSE|DEFAULT|CURRENT_TIMESTAMP|NOW))+$/;

function isPlain(statement: Statement, hasKeys: boolean): boolean {
  if (NOT_PLAIN.test(statement.text)) return false;
  if (statement.verb !== 'INSERT') return !OTHER_ENGINE.test(statement.text);
  // No record stands between a schema change and the rows after it, so these must not wait for a parent row either.
  const shape = shapeOf(tokensOf(statement));
  return !hasKeys && LITERAL_ROWS.test(shape) && !/VALUES .*\? \(/.test(shape);
}

/** The table that a statement makes, changes or fills, and the index that it makes. */
export function targetOf(statement: Statement): { table: string; creates: boolean; index?: string } | undefined {
  const reader = TokenReader.of(statement, 10);
  const creates = reader.take('CREATE TABLE');
  const isIndex = reader.take('CREATE INDEX', 'CREATE UNIQUE INDEX');
  const index = isIndex && reader.key !== 'IF' ? reader.identifier() : undefined;
  if (!(creates || (isIndex ? reader.seek('ON') : reader.take('ALTER TABLE', 'INSERT INTO'))) || reader.key === 'IF')
    return undefined;
  const { schema, name } = reader.name();
  // `.t` is an old way to write `t`.
  return schema === undefined && name !== '.' ? { table: name, creates, index } : undefined;
}

/**
 * Whether a script only makes new tables, and indexes and fills those. Then it is quick and touches nothing that was
 * there, so it does no harm that the server finishes it for a runner that was killed.
 */
export function isQuick({ statements = [] }: Work): boolean {
  const made = new Set<string>();
  const hasKeys = statements.some(({ text }) => text.length <= MOST_CHARACTERS && /\bREFERENCES\b/i.test(text));
  let size = 0;
  return (
    statements.length > 0 &&
    statements.every((statement) => {
      size += statement.text.length;
      const target = size <= MOST_CHARACTERS && isPlain(statement, hasKeys) ? targetOf(statement) : undefined;
      if (target?.creates) made.add(target.table);
      return target !== undefined && made.has(target.table);
    })
  );
}
