import type { Connection, QueryResult } from '../engines/connection.js';
import type { Observation, Watched, Watcher } from '../engines/schema/live-changes.js';
import type { Statement } from '../sql/script.js';
import { withText } from '../sql/script.js';

/** While `watcher` is set, every statement of a migration goes through it, and `report` hears what it has seen. */
export interface Observer {
  watcher?: Watcher;
  report(statement: Statement, observations: Observation[]): void;
}

/** Gives a connection that behaves as `inner` does, and shows each statement to the observer. */
export function watchedConnection(inner: Connection, observer: Observer): Connection {
  let inTransaction = false;

  async function watch(watched: Omit<Watched, 'inTransaction'>): Promise<void> {
    const { statement } = watched;
    // Locks can be seen only until the transaction ends, so a statement that would commit by itself gets one.
    const needsOwn =
      !inTransaction && inner.can.transactionalSchema && statement.effect === 'plain' && statement.verb !== 'CALL';
    if (needsOwn) await inner.begin();
    try {
      observer.report(
        statement,
        (await observer.watcher?.({ ...watched, inTransaction: inTransaction || needsOwn })) ?? [],
      );
      if (needsOwn) await inner.commit([]);
    } catch (error) {
      if (needsOwn) await inner.rollback();
      throw error;
    }
  }

  const sendIn = (statement: Statement, text: string): Promise<void> =>
    inner
      .execute([withText(statement, text, statement.effect)])
      .catch((error) => Promise.reject(error.at?.(statement) ?? error));

  const own: Partial<Connection> = {
    takesSetUp: false,
    async execute(statements, signal) {
      if (!observer.watcher) return inner.execute(statements, signal);
      for (const statement of statements)
        await watch({
          statement,
          send: (text) => (text ? sendIn(statement, text) : inner.execute([statement], signal)),
        });
    },
    async executeStandalone(statement, before, after) {
      inTransaction = false;
      if (!observer.watcher) return inner.executeStandalone(statement, before, after);
      await inner.commit(before);
      await watch({
        statement: { ...statement, effect: 'standalone' },
        send: (text) => (text ? sendIn(statement, text) : inner.executeStandalone(statement, [], [])),
      });
      await inner.commit(after);
    },
    async query(query, statement, want) {
      if (!observer.watcher) return inner.query(query, statement, want);
      let result: QueryResult = { rows: [], columns: [], affectedRows: 0 };
      const send = async (text?: string): Promise<void> => {
        result = await (text
          ? inner.query(
              { ...query, parts: query.values.length > 0 ? text.split('?') : [text] },
              withText(statement, text, statement.effect),
              want,
            )
          : inner.query(query, statement, want));
      };
      await watch({ statement, query, send });
      return result;
    },
    begin(...given) {
      inTransaction = true;
      return inner.begin(...given);
    },
    commit(writes) {
      inTransaction = false;
      return inner.commit(writes);
    },
    rollback() {
      inTransaction = false;
      return inner.rollback();
    },
  };
  return new Proxy(inner, {
    get(_, name: keyof Connection) {
      const value = own[name] ?? inner[name];
      return typeof value === 'function' ? value.bind(inner) : value;
    },
  });
}
