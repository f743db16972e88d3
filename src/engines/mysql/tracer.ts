import { mysql } from '../../sql/dialects/mysql.js';
import type { Statement } from '../../sql/script.js';
import { commaSeparated, TokenReader, unquote } from '../../sql/tokens.js';
import type { Connection, Tracer } from '../connection.js';
import { targetOf } from './quick.js';
import { NOT_A_COLUMN, showsResult } from './resume.js';

/** Listing the tables takes longer the more there are, so not every packet does. */
const LIST_KEEPS_MS = 1000;

/** Whether a new table may already have an index of this name, going by the statements that built it. */
function mayHaveIndex(earlier: string, index: string): boolean {
  // The server names an index after its first column, with a number if need be, and compares names without accents.
  const stem = index.toLowerCase().replace(/_\d+$/, '');
  return /[^\0-\x7f]/.test(earlier) || `${earlier.toLowerCase()} primary functional_index`.includes(stem);
}

/** `taken` has the lower-case names of all tables, and gains those that the script makes. */
export function traceableOf(statements: readonly Statement[], taken: Set<string>): Set<Statement> {
  const traceable = new Set<Statement>();
  let earlier = '';
  for (const statement of statements) {
    const { table = '', creates, index } = targetOf(statement) ?? {};
    const isNew = creates ? !taken.has(table.toLowerCase()) : index !== undefined && !mayHaveIndex(earlier, index);
    if (isNew && /^\w+$/.test(table) && /^([a-z_]\w*)?$/i.test(index ?? '')) traceable.add(statement);
    if (creates) taken.add(table.toLowerCase());
    if (statement.verb !== 'INSERT') earlier += `${statement.text};`;
  }
  return traceable;
}

function columnsOf(creation: Statement): string[] {
  const reader = TokenReader.of(creation);
  reader.upTo('(');
  return commaSeparated(reader.group()).flatMap(([first]) =>
    !first || NOT_A_COLUMN.test(first.key) ? [] : unquote(first),
  );
}

export class MysqlTracer implements Tracer {
  private list?: { tables: Set<string>; at: number };

  constructor(private readonly connection: Connection) {}

  /** For when something other than a packet may have made tables. */
  forgetTables(): void {
    this.list = undefined;
  }

  async traceable(statements: readonly Statement[]): Promise<Set<Statement>> {
    const at = performance.now();
    if (!this.list || at - this.list.at > LIST_KEEPS_MS) {
      const { rows } = await this.connection.select('SHOW TABLES');
      this.list = { tables: new Set(rows.map((row) => String(Object.values(row)[0]).toLowerCase())), at };
    }
    return traceableOf(statements, this.list.tables);
  }

  async hasCreated(statement: Statement): Promise<boolean> {
    if (!(await showsResult(this.connection, statement))) return false;
    const target = targetOf(statement);
    if (!target?.creates) return true;
    // Someone else may have taken the name. `my_row_id` is the key that MySQL 8 can add by itself.
    const { rows } = await this.connection.select(`SHOW COLUMNS FROM ${mysql.quoteName(target.table)}`);
    const names = (all: unknown[]): string => JSON.stringify(all.filter((name) => name !== 'my_row_id'));
    return names(rows.map(({ Field }) => Field)) === names(columnsOf(statement));
  }
}
