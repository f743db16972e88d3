import type { Statement } from '../../sql/script.js';
import type { NativeCall } from '../../sql/values.js';
import type { QueryResult } from '../connection.js';
import { type Client, describe, fetch, fetchExactly, translate } from './driver.js';
import { TYPE } from './values.js';

const QUERY_VERBS = new Set(['SELECT', 'WITH', 'TABLE', '(']);
const DATA_VERBS = new Set(['INSERT', 'UPDATE', 'DELETE', 'REPLACE']);

/**
 * Code must get every row, and only the rows that it asks for. A TIMESTAMP is read and written in the connection's
 * zone, so a Date is exact only if that zone is known.
 */
export function settingsForCode(keepsTimeZone: boolean): string {
  const zone = keepsTimeZone ? '' : ", time_zone = '+00:00'";
  return `SET sql_select_limit = 18446744073709551615, sql_auto_is_null = 0, max_sort_length = GREATEST(@@max_sort_length, 1024)${zone}`;
}

/** The driver's own connections have this mode, which ours leave out. */
export const AS_DRIVER = "SET sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'IGNORE_SPACE')";

/** The driver's options that decide how values are written and read, with its defaults. */
const VALUE_OPTIONS = {
  timezone: 'local',
  typeCast: true,
  dateStrings: false,
  jsonStrings: false,
  supportBigNumbers: false,
  bigNumberStrings: false,
  decimalNumbers: false,
  stringifyObjects: false,
  nestTables: undefined,
  rowsAsArray: false,
};

/** Runs a query as a connection with the caller's options would. Its result is the driver's rows and fields. */
export async function queryNatively(
  client: Client,
  statement: Statement,
  sql: string,
  { values, options, isPrepared }: NativeCall,
): Promise<QueryResult & { warnings: number }> {
  // Some of these options cannot be given for one query, so the connection has them until that ends.
  const config = client.config as Record<string, unknown>;
  const ours = Object.fromEntries(Object.keys(VALUE_OPTIONS).map((key) => [key, config[key]]));
  const theirs = Object.fromEntries(
    Object.entries(VALUE_OPTIONS).map(([key, usual]) => [key, options?.[key] ?? usual]),
  );
  Object.assign(config, theirs);
  try {
    const native = await new Promise<unknown[]>((resolve, reject) => {
      client[isPrepared ? 'execute' : 'query'](
        { sql, values: values as never },
        (error: unknown, ...result: unknown[]) => (error ? reject(error) : resolve(result)),
      );
    });
    const { warningStatus = 0 } = native[0] as { warningStatus?: number };
    return { rows: [], columns: [], affectedRows: 0, warnings: warningStatus, native };
  } catch (cause) {
    throw await translate(client, cause, statement);
  } finally {
    Object.assign(config, ours);
  }
}

/** Runs the queries of code, each in the protocol that gives its values exactly. */
export class CodeQueries {
  /** The types of the columns that each query gives, until a statement runs that may change them. */
  private types = new WeakMap<Statement, number[]>();

  private async typesOf(client: Client, statement: Statement, text: string): Promise<number[]> {
    // Asking would change what these functions answer.
    if (!QUERY_VERBS.has(statement.verb) || /\b(ROW_COUNT|FOUND_ROWS)\b/i.test(statement.text)) return [];
    const types =
      this.types.get(statement) ??
      (await describe(client, text).catch(async (cause) => {
        const error = await translate(client, cause, statement);
        // If the query itself is at fault, running it says why.
        if (error.kind !== 'other') throw error;
        return [];
      }));
    this.types.set(statement, types);
    return types;
  }

  /** `text` is the statement with its values. */
  async run(
    client: Client,
    statement: Statement,
    text: string,
    timeZone: string,
  ): Promise<QueryResult & { warnings: number }> {
    if (!QUERY_VERBS.has(statement.verb) && !DATA_VERBS.has(statement.verb)) this.types = new WeakMap();
    const types = await this.typesOf(client, statement, text);
    const needsCare = types.includes(TYPE.float) || types.includes(TYPE.geometry);
    return (needsCare ? fetchExactly(client, text, types, timeZone) : fetch(client, [text], { timeZone })).catch(
      async (cause) => {
        throw await translate(client, cause, statement);
      },
    );
  }
}
