import type { Row } from '../../connection.js';
import { words } from '../../schema/clauses.js';
import { hashOf } from '../../schema/fingerprint.js';
import { stringLiteral } from './ddl.js';

/** The times of creation and change are given in the event's own zone, as its other times are. */
export const EVENTS = `SELECT EVENT_NAME AS name, 'EVENT' AS kind, EVENT_DEFINITION AS body, SQL_MODE AS mode, EVENT_COMMENT AS comment, STATUS AS status,
    ON_COMPLETION AS completion, INTERVAL_VALUE AS every, INTERVAL_FIELD AS unit,
    CAST(COALESCE(EXECUTE_AT, STARTS) AS CHAR) AS first, CAST(ENDS AS CHAR) AS last,
    CAST(COALESCE(CONVERT_TZ(CREATED, @@time_zone, TIME_ZONE), CREATED) AS CHAR) AS created,
    CAST(COALESCE(CONVERT_TZ(LAST_ALTERED, @@time_zone, TIME_ZONE), LAST_ALTERED) AS CHAR) AS altered
  FROM information_schema.EVENTS WHERE EVENT_SCHEMA = DATABASE()`;

function secondsOf(time: unknown): number {
  return Date.parse(`${String(time).slice(0, 19).replace(' ', 'T')}Z`) / 1000;
}

/**
 * The server stores only the result of `NOW() + INTERVAL 1 HOUR`, so a time is read in each way that it may have come.
 */
function readingsOf(time: unknown, { created, altered }: Row): string[] {
  if (time === null) return [''];
  const day = (of: unknown): number => Math.floor(secondsOf(of) / 86_400);
  const relative = [created, altered].flatMap((made) => [
    `${secondsOf(time) - secondsOf(made)} s later`,
    `${day(time) - day(made)} days later at ${String(time).slice(11)}`,
  ]);
  return [...new Set([String(time), ...relative])];
}

/** What follows an event's name in its CREATE EVENT, and the readings by which it is compared. */
export function eventDefinition(row: Row): { text: string; readings: string[] } {
  const { every, unit, first, last, status, completion, comment, body } = row;
  const interval = every !== null && `EVERY ${/^('.*'|\d+)$/.test(String(every)) ? every : `'${every}'`} ${unit}`;
  const rest = words(
    completion === 'PRESERVE' && 'ON COMPLETION PRESERVE',
    // A replica's copy of an enabled event has a status of its own.
    status === 'DISABLED' && 'DISABLE',
    comment !== '' && `COMMENT ${stringLiteral(String(comment))}`,
    `DO\n${body}`,
  );
  const [firsts, lasts] = [readingsOf(first, row), readingsOf(last, row)];
  const start = interval ? !firsts.includes('0 s later') && `STARTS '${first}'` : `AT '${first}'`;
  return {
    text: words('ON SCHEDULE', interval, start, last !== null && `ENDS '${last}'`, rest),
    readings: firsts.flatMap((from) =>
      lasts.map((until) => hashOf(`${interval}, ${from}, ${until}, ${rest.replace(/\s+/g, ' ')}`)),
    ),
  };
}
