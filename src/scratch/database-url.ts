import type { Address } from '../engines/address.js';
import { urlOf } from './url-of.js';

/** The process has one environment, so replays that run at the same time take turns. */
let lastTurn: Promise<unknown> = Promise.resolve();

/** Runs `work` while DATABASE_URL names this database, for code that connects by itself or starts a program. */
export function withDatabaseUrl<T>(address: Address, work: () => Promise<T>): Promise<T> {
  const turn = lastTurn.then(async () => {
    const url = await urlOf(address);
    const before = process.env.DATABASE_URL;
    process.env.DATABASE_URL = url;
    try {
      return await work();
    } finally {
      if (before === undefined) delete process.env.DATABASE_URL;
      else process.env.DATABASE_URL = before;
    }
  });
  lastTurn = turn.catch(() => {});
  return turn;
}
