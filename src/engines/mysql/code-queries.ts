import type { Statement } from '../../sql/script.js';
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
