import { MilepostError, messageOf } from '../errors.js';
import type { Dialect } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { splitScript } from '../sql/split.js';
import type { Address } from './address.js';

export function initSqlError(cause: unknown): MilepostError {
  return new MilepostError('SETTINGS', `The connection could not be set up: ${messageOf(cause)}`, {
    hint: 'Check initSql, timezone, charset, sqlMode and searchPath in the `connection` setting.',
    cause,
  });
}

export function initStatements({ initSql = '' }: Address, dialect: Dialect): Statement[] {
  try {
    return splitScript({ text: initSql, file: 'initSql' }, dialect);
  } catch (cause) {
    throw initSqlError(cause);
  }
}
