import type Pg from 'pg';
import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import type { Value } from '../../sql/values.js';
import type { Backend } from './backend.js';
import type { Client } from './driver.js';

/** Under these, values are printed in full. A DateStyle of ISO keeps the order in which dates are read. */
const FOR_ROWS = { DateStyle: 'ISO', extra_float_digits: '3' };
/** Under these, the text of a value is read as it was printed. */
const FOR_VALUES = { array_nulls: 'on', xmloption: 'content' };

const IS_LOSSY = `SELECT
  pg_catalog.current_setting('DateStyle') !~ '^ISO' OR pg_catalog.current_setting('extra_float_digits')::int < 1 AS rows,
  pg_catalog.current_setting('array_nulls') = 'off' OR pg_catalog.current_setting('xmloption') <> 'content' AS values`;

/** The oids of the types that no setting prints differently: booleans, bytes, texts, exact numbers, JSON and UUIDs. */
const STEADY_TYPES = new Set([16, 17, 18, 19, 20, 21, 23, 25, 26, 114, 1042, 1043, 1700, 2278, 2950, 3802]);

/** Asks the server for the types of a query's values and columns, without running it. */
function describe(client: Client, text: string): Promise<{ values: number[]; rows: number[] }> {
  return new Promise((resolve, reject) => {
    const types = { values: [] as number[], rows: [] as number[] };
    const noteValues = ({ dataTypeIDs }: { dataTypeIDs: number[] }): void => {
      types.values = dataTypeIDs;
    };
    const request = {
      submit(connection: Pg.Connection): void {
        connection.on('parameterDescription', noteValues);
        connection.parse({ name: '', text, types: [] }, true);
        connection.describe({ type: 'S', name: '' }, true);
        connection.sync();
      },
      handleRowDescription({ fields }: { fields: Pg.FieldDef[] }): void {
        types.rows = fields.map(({ dataTypeID }) => dataTypeID);
      },
      handleError(error: unknown): void {
        client.connection.off('parameterDescription', noteValues);
        reject(error);
      },
      handleReadyForQuery(): void {
        client.connection.off('parameterDescription', noteValues);
        resolve(types);
      },
    };
    client.query(request);
  });
}

function setAll(settings: Record<string, unknown>): string[] {
  return Object.entries(settings).map(([name, value]) => `SET ${name} = ${postgres.quoteText(String(value))}`);
}

/**
 * Makes values reach code, and come back, exactly, where the user's settings would round or garble them. The settings
 * are switched only for a query that has such values, so all other SQL still runs under the user's own.
 */
export class ExactValues {
  /** Once true, these stay so: a rollback may bring back a setting that a migration has changed. */
  private readonly isLossy = { rows: false, values: false };
  private isKnown = false;

  /** Looks at a statement of the code after it has run. */
  notice({ verb, text }: Statement): void {
    if (['SET', 'RESET', 'DO', 'CALL'].includes(verb) || text.includes('set_config')) this.isKnown = false;
  }

  /** Gives the settings that this query needs. It rejects with the driver's error if the query cannot be parsed. */
  async settingsFor(
    backend: Backend,
    text: string,
    values: readonly Value[],
    want: 'rows' | 'effect',
  ): Promise<Record<string, string>> {
    const { isLossy } = this;
    if (want === 'effect' && values.length === 0) return {};
    if (!this.isKnown) {
      const { rows } = await backend.client.query(IS_LOSSY);
      isLossy.rows ||= rows[0].rows;
      isLossy.values ||= rows[0].values;
      this.isKnown = true;
    }
    const [forRows, forValues] = [
      want === 'rows' && (isLossy.rows || !backend.printsIsoDates),
      isLossy.values && values.length > 0,
    ];
    if (!forRows && !forValues) return {};
    const types = await describe(backend.client, text);
    const varies = (oids: number[]): boolean => oids.some((oid) => !STEADY_TYPES.has(oid));
    return { ...(forRows && varies(types.rows) && FOR_ROWS), ...(forValues && varies(types.values) && FOR_VALUES) };
  }
}

/** Runs `work` under these settings. If it fails a transaction, the rollback puts the user's own back. */
export async function underSettings<T>(
  client: Client,
  settings: Record<string, string>,
  inTransaction: boolean,
  work: () => Promise<T>,
): Promise<T> {
  const names = Object.keys(settings);
  if (names.length === 0) return work();
  const read = `SELECT ${names.map((name) => `pg_catalog.current_setting('${name}') AS "${name}"`).join(', ')}`;
  const [before] = (await client.query([read, ...setAll(settings)].join(';'))) as unknown as Pg.QueryResult[];
  const restore = (): Promise<unknown> => client.query(setAll(before?.rows[0]).join(';'));
  const result = await work().catch(async (error) => {
    if (!inTransaction) await restore().catch(() => {});
    throw error;
  });
  await restore();
  return result;
}
