import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import { TokenReader } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';

/**
 * PostgreSQL reports no id for an insert, so one that names its values is asked to return its table's counter column.
 */
export class InsertIds {
  private readonly clauses = new Map<string, string>();

  constructor(private readonly connection: Connection) {}

  forget(): void {
    this.clauses.clear();
  }

  /** Gives the RETURNING clause to add to the statement, or an empty string if it cannot have one. */
  async returningClause(statement: Statement): Promise<string> {
    if (statement.verb !== 'INSERT') {
      if (!['SELECT', 'UPDATE', 'DELETE'].includes(statement.verb)) this.forget();
      return '';
    }
    const reader = TokenReader.of(statement);
    const keys = new Set(reader.tokens.map(({ key }) => key));
    if (!reader.take('INSERT INTO') || keys.has('RETURNING') || !keys.has('VALUES')) return '';
    const { schema, name } = reader.name();
    const table = (schema ? [schema, name] : [name]).map(postgres.quoteName).join('.');
    if (!this.clauses.has(table)) {
      // Rules, row security and missing rights would each make RETURNING fail where the insert alone would not.
      const { rows } = await this.connection.select(`
        SELECT a.attname AS name FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_class c ON c.oid = a.attrelid
        WHERE c.oid = pg_catalog.to_regclass(${postgres.quoteText(table)}) AND NOT c.relhasrules AND NOT c.relrowsecurity
          AND CASE WHEN a.attnum > 0 AND NOT a.attisdropped THEN pg_catalog.has_column_privilege(c.oid, a.attnum, 'SELECT')
            AND pg_catalog.pg_get_serial_sequence(c.oid::regclass::text, a.attname) IS NOT NULL END
        ORDER BY a.attnum LIMIT 1`);
      this.clauses.set(table, rows[0] ? ` RETURNING ${postgres.quoteName(String(rows[0].name))}` : '');
    }
    return this.clauses.get(table) ?? '';
  }
}
