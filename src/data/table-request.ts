import type { TableOptions } from './types.js';

export interface TableRequest {
  name: string;
  options: TableOptions<never>;
}

/** What each table was asked for with, so that a relation can take its options. */
export const requests = new WeakMap<object, TableRequest>();
