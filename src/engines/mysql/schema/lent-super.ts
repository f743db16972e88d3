// With the binary log on, only a user with SUPER may create or drop a trigger, or create a function. A replay's
// temporary user must not have that right, so it is lent to one connection for one such statement.
import { codeOf } from '../../../errors.js';
import type { Statement } from '../../../sql/script.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { Definers } from '../definers.js';
import { closeClient, sendPacket, translate } from '../driver.js';
import { connectClient } from '../login.js';

/** Runs `work` while the temporary user has SUPER, and says whether it could be granted. */
type Lend = (work: () => Promise<void>) => Promise<boolean>;

/** A connection takes its global rights at login, so the replay's own connection never gets this one. */
export function superLender(admin: Connection, account: string): Lend {
  return async (work) => {
    const isGranted = await admin.administer(`GRANT SUPER ON *.* TO ${account}`).then(
      () => true,
      () => false,
    );
    if (isGranted) await work().finally(() => admin.administer(`REVOKE SUPER ON *.* FROM ${account}`));
    return isGranted;
  };
}

/** The user still has rights on the scratch database only, and is the definer, so the body later runs without SUPER. */
async function runApart(connection: Connection, statement: Statement, runner: string): Promise<void> {
  const { address } = connection;
  await connection.administer('SET @milepost_mode = @@sql_mode, @milepost_collation = @@collation_connection');
  const [session] = (await connection.select('SELECT @milepost_mode AS mode, @milepost_collation AS name')).rows;
  const quote = (value: unknown): string => connection.dialect.quoteText(String(value));
  const texts = [
    `SET sql_mode = ${quote(session?.mode)}, collation_connection = ${quote(session?.name)}, lock_wait_timeout = 10`,
    Definers.of(address)?.takeFrom(statement) ?? statement.text,
  ];
  const [client] = await connectClient(
    { ...address, scratch: { ...address.scratch, takesOneStatement: true } },
    runner,
  );
  try {
    for (const text of texts) {
      const failure = await sendPacket(client, [text]);
      if (failure) throw await translate(client, failure.cause, statement);
    }
  } finally {
    await closeClient(client);
  }
}

/** Has a replay's connection send a statement again with SUPER, if the server refuses it only for the binary log. */
export function borrowingSuper(connection: Connection, runner: string): Connection {
  const lend = connection.address.scratch?.lendSuper;
  if (!lend) return connection;
  const retry = async (error: unknown): Promise<void> => {
    const statement = error instanceof DatabaseError ? error.statement : undefined;
    // A statement that only runs another, such as EXECUTE or CALL, could do anything with that right.
    const isRefused =
      codeOf(error) === 'ER_BINLOG_CREATE_ROUTINE_NEED_SUPER' && /^(CREATE|DROP)$/.test(statement?.verb ?? '');
    if (!statement || !isRefused || !(await lend(() => runApart(connection, statement, runner)))) throw error;
  };
  const execute = connection.execute.bind(connection);
  const executeStandalone = connection.executeStandalone.bind(connection);
  const query = connection.query.bind(connection);
  connection.execute = (statements, signal) =>
    execute(statements, signal).catch(async (error) => {
      const at = statements.indexOf(error?.statement);
      if (at < 0) throw error;
      await retry(error);
      await connection.execute(statements.slice(at + 1), signal);
    });
  connection.executeStandalone = (statement, before, after, setUp) =>
    executeStandalone(statement, before, after, setUp).catch(async (error) => {
      await retry(error);
      await connection.commit(after);
    });
  connection.query = (sent, ...rest) =>
    query(sent, ...rest).catch(async (error) => {
      if (sent.values.length > 0) throw error;
      await retry(error);
      return { rows: [], columns: [], affectedRows: 0 };
    });
  return connection;
}

declare module '../../address.js' {
  interface ScratchMark {
    lendSuper?: Lend;
    /** The server refuses a packet with a second statement in it. */
    takesOneStatement?: boolean;
  }
}
