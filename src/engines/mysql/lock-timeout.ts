import type { Statement } from '../../sql/script.js';
import { BriefWaits } from '../brief-waits.js';
import type { ConnectOptions } from '../connection.js';

/** A script that sets a timeout keeps it. One that prepares a CALL may run a handler, which would catch ours. */
const RULES_OUT = /lock_wait_timeout|['"]\s*CALL\b/i;
const LOCKS_TABLES = ['ALTER', 'CREATE', 'DROP', 'RENAME', 'TRUNCATE', 'EXECUTE'];

export function briefWaitsFor({ mayWaitBriefly, address }: ConnectOptions): BriefWaits | undefined {
  return mayWaitBriefly && !RULES_OUT.test(address.initSql ?? '') ? new BriefWaits(1000, RULES_OUT) : undefined;
}

/**
 * The statements that shorten the wait of this statement and that put it back, if it is to wait briefly. A timeout that
 * is no longer ours, as after a procedure has set it, stays.
 */
export function briefSwitch(
  briefWaits: BriefWaits | undefined,
  { verb }: Statement,
  { lockTimeout }: ConnectOptions,
): { enter: string; leave: string } | undefined {
  const wanted = briefWaits?.wantedFor;
  const locksRows = wanted === 'tables-and-rows' && (verb === 'UPDATE' || verb === 'DELETE');
  if (!wanted || !(locksRows || LOCKS_TABLES.includes(verb))) return undefined;
  const [name, ordinary] = locksRows
    ? ['innodb_lock_wait_timeout', '@@global.innodb_lock_wait_timeout']
    : ['lock_wait_timeout', Math.ceil(lockTimeout / 1000)];
  // For Oracle's MySQL, an IF of a signed and an unsigned number is a decimal, which these variables do not take.
  const brief = `CAST(IF(@@${name} = ${ordinary}, ${briefWaits.ms / 1000}, @@${name}) AS UNSIGNED)`;
  return {
    enter: `SET @milepost_wait = @@${name}, ${name} = ${brief}`,
    leave: `SET ${name} = @milepost_wait`,
  };
}
