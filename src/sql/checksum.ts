import { createHash, type Hash } from 'node:crypto';
import { Lexer } from './lexer.js';
import type { Statement } from './script.js';

/*
 * Checksums are stored in users' databases, so what this file computes under a name must never change.
 * A different algorithm needs a new name beside this one.
 */
export const SQL_CHECKSUM = 'sql1';

// The words whose case a formatter may change. On PostgreSQL that is every unquoted word.
const KEYWORDS = new Set(
  `ACTION ADD AFTER ALL ALTER AND AS ASC AUTO_INCREMENT AUTOINCREMENT BEFORE BEGIN BETWEEN BIGINT BINARY BLOB BOOL BOOLEAN
  BY CALL CASCADE CASE CAST CHANGE CHAR CHARACTER CHARSET CHECK COALESCE COLLATE COLUMN COMMENT COMMIT CONFLICT CONSTRAINT
  COUNT CREATE CROSS CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP DATABASE DATE DATETIME DECIMAL DECLARE DEFAULT DELETE DESC
  DISTINCT DO DOUBLE DROP DUPLICATE EACH ELSE END ENGINE ENUM EXISTS FALSE FLOAT FOR FOREIGN FROM FULLTEXT FUNCTION
  GENERATED GROUP HAVING IF IGNORE IN INDEX INNER INSERT INT INTEGER INTO IS JOIN JSON KEY LEFT LIKE LIMIT LONGTEXT MAX
  MEDIUMINT MEDIUMTEXT MIN MODIFY NO NOT NOTHING NOW NULL NUMERIC OFFSET ON OR ORDER OUTER PRAGMA PRIMARY PROCEDURE REAL
  REFERENCES RENAME REPLACE RESTRICT RETURN RETURNS RIGHT ROW SELECT SET SMALLINT SUM TABLE TEMPORARY TEXT THEN TIME
  TIMESTAMP TINYINT TO TRANSACTION TRIGGER TRUE TRUNCATE UNION UNIQUE UNSIGNED UPDATE USING VALUES VARBINARY VARCHAR VIEW
  WHEN WHERE WITH`.split(/\s+/),
);

const FLUSH_AT = 1 << 16;

function withLineFeeds(text: string): string {
  return text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
}

/** Hashes the tokens, keywords in upper case, with a blank only where two tokens would otherwise run together. */
function feed(hash: Hash, { text, rules, data }: Statement): void {
  const lexer = new Lexer(text, rules);
  let pending = '';
  let copied = 0;
  let afterOperand = false;
  const replace = (from: number, to: number, replacement: string): void => {
    pending += text.slice(copied, from) + replacement;
    copied = to;
    if (pending.length < FLUSH_AT) return;
    hash.update(withLineFeeds(pending));
    pending = '';
  };
  const remove = (from: number, to: number): void => replace(from, to, '');
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    if (kind === 'space' || kind === 'comment') {
      remove(lexer.start, lexer.end);
      continue;
    }
    const operand = kind !== 'symbol';
    if (operand && afterOperand) replace(lexer.start, lexer.start, ' ');
    afterOperand = operand;
    if (!operand && text[lexer.start] === ',') lexer.skipValues(remove);
    if (kind !== 'word') continue;
    const word = lexer.token;
    const upper = word.toUpperCase();
    if (upper !== word && (rules.postgres || KEYWORDS.has(upper))) replace(lexer.start, lexer.end, upper);
  }
  hash.update(withLineFeeds(`${pending}${text.slice(copied)}\0`));
  if (data !== undefined) hash.update(withLineFeeds(data));
}

/** How far each script has been hashed, so that a dump's progress and its record share one reading. */
const readings = new WeakMap<readonly Statement[], { hash: Hash; fed: number }>();

/** The checksum of the first `count` statements. Asked for growing counts, it reads each statement once. */
export function checksumOf(statements: readonly Statement[], count = statements.length): string {
  const known = readings.get(statements);
  const reading = known && known.fed <= count ? known : { hash: createHash('sha256'), fed: 0 };
  for (; reading.fed < Math.min(count, statements.length); reading.fed++)
    feed(reading.hash, statements[reading.fed] as Statement);
  if (!known && count >= statements.length) return `${SQL_CHECKSUM}:${reading.hash.digest('hex')}`;
  readings.set(statements, reading);
  return `${SQL_CHECKSUM}:${reading.hash.copy().digest('hex')}`;
}
