import type { ServerClock } from '../connection.js';

const NOW = 'UTC_TIMESTAMP(6)';

export const SERVER_CLOCK: ServerClock = {
  start: `SET @milepost_packet = ${NOW}`,
  startStep: `SET @milepost_step = ${NOW}`,
  stepMs: `GREATEST(0, TIMESTAMPDIFF(MICROSECOND, @milepost_step, ${NOW}) DIV 1000)`,
  advanced: (time) => `${time} + INTERVAL TIMESTAMPDIFF(MICROSECOND, @milepost_packet, ${NOW}) MICROSECOND`,
};
