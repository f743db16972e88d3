import { isOpaque } from '../../sql/opaque.js';
import type { Statement } from '../../sql/script.js';
import { tokensOf } from '../../sql/tokens.js';
import type { ConnectOptions, TableRef } from '../connection.js';
import { Definers } from './definers.js';
import { keptTextOf } from './resume.js';
import { isForOtherServers, type Server, STAY_UTF8 } from './session.js';

/** Adds our tables to a LOCK TABLES, since only the tables that it names can be written while it holds. */
function withOwnTables(statement: Statement, ownTables: readonly TableRef[]): string {
  const [, word] = tokensOf(statement, 2);
  if (!word?.key.startsWith('TABLE') || ownTables.length === 0) return statement.text;
  const cut = word.start + word.text.length;
  return `${statement.text.slice(0, cut)} ${ownTables.map(({ sql }) => `${sql} WRITE, `).join('')}${statement.text.slice(cut)}`;
}

/** Gives the text to send for a script's statement, and the statements of ours that must go before and after it. */
export function wireForm(
  statement: Statement,
  ownTables: readonly TableRef[],
  server: Server,
  { address, lockTimeout }: ConnectOptions,
): [before: string[], text: string, after: string[]] {
  const { verb, text, effect } = statement;
  if (isForOtherServers(statement, server)) return [[], 'DO 0', []];
  const definers = verb === 'CREATE' || verb === 'ALTER' ? Definers.of(address) : undefined;
  if (definers) return [[], definers.takeFrom(statement), []];
  if (verb === 'SET') return [[], text, effect === 'standalone' ? [STAY_UTF8, 'SET autocommit = 0'] : [STAY_UTF8]];
  const prepared = keptTextOf(statement);
  if (prepared) return [[], text, [`SET ${prepared.kept} = ${prepared.source}`]];
  if (verb === 'LOCK') return [[], withOwnTables(statement, ownTables), []];
  if (effect !== 'standalone' || !isOpaque(statement)) return [[], text, []];
  // A handler in the body would catch our lock timeout and go on without the change, so the timeout is lifted for it.
  const lifted = `IF(@@lock_wait_timeout = ${Math.ceil(lockTimeout / 1000)}, @@global.lock_wait_timeout, @@lock_wait_timeout)`;
  return [
    [`SET @milepost_wait = @@lock_wait_timeout, lock_wait_timeout = ${lifted}`],
    text,
    ['SET lock_wait_timeout = @milepost_wait'],
  ];
}

const WITH_BODY = ['TRIGGER', 'PROCEDURE', 'FUNCTION', 'EVENT'];

/**
 * Oracle's MySQL stores the semicolon after a body of one statement as part of that body, if more follows in the
 * packet. A dump of it then cannot be loaded.
 */
export function mustEndPacket(statement: Statement, { product }: Server): boolean {
  if (
    product !== 'MySQL' ||
    (statement.verb !== 'CREATE' && statement.verb !== 'ALTER') ||
    /\bEND$/i.test(statement.text)
  )
    return false;
  const keys = tokensOf(statement, 12).map(({ key }) => key);
  const kind = keys.find((key) => [...WITH_BODY, 'TABLE', 'VIEW', 'INDEX'].includes(key));
  return kind !== undefined && WITH_BODY.includes(kind);
}
