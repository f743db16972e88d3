import type { Session } from './session.js';
import { requests } from './table-request.js';
import type { DataTable, TableOptions } from './types.js';

const METHODS = ['get', 'find', 'count', 'aggregate', 'insert', 'update', 'delete', 'save', 'eachBatch'] as const;

/** A table whose code is loaded, and whose shape is read, only when one of its methods is called. */
export function lazyTable<T extends object>(session: Session, name: string, options: TableOptions<T>): DataTable<T> {
  const request = { name, options };
  let loading: Promise<typeof import('./table.js')> | undefined;
  const call =
    (method: (typeof METHODS)[number]) =>
    (...args: unknown[]): Promise<unknown> =>
      session.channel.track(async () => {
        loading ??= import('./table.js');
        const table = await (await loading).openTable(session, request);
        return (table[method] as (...given: unknown[]) => Promise<unknown>)(...args);
      });
  const table = Object.fromEntries(METHODS.map((method) => [method, call(method)]));
  requests.set(table, request);
  return table as unknown as DataTable<T>;
}
