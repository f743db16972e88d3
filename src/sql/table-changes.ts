import type { Statement } from './script.js';
import { type QualifiedName, TokenReader } from './tokens.js';

export interface TableChange {
  action: 'create' | 'alter' | 'drop' | 'truncate' | 'rename';
  table: QualifiedName;
  /** The new name, for a rename. */
  to?: QualifiedName;
  temporary: boolean;
}

const VERBS = new Set(['CREATE', 'ALTER', 'DROP', 'TRUNCATE', 'RENAME']);
// Views count too, since they take their names from the same space as tables.
const TABLE = ['TABLE', 'TABLES', 'VIEW'];

/** The tables that a statement creates, alters, renames, empties or drops. */
export function tableChanges(statement: Statement): TableChange[] {
  const { verb } = statement;
  if (!VERBS.has(verb)) return [];
  const reader = TokenReader.of(statement, verb === 'CREATE' ? 14 : Infinity);
  reader.take(verb);
  reader.take('OR REPLACE');
  reader.take('GLOBAL', 'LOCAL', 'UNLOGGED', 'VIRTUAL', 'FOREIGN', 'MATERIALIZED', 'ONLINE');
  reader.take('IGNORE');
  const temporary = reader.take('TEMP', 'TEMPORARY');
  if (!reader.take(...TABLE) && verb !== 'TRUNCATE') return [];
  reader.take('IF EXISTS', 'IF NOT EXISTS');
  reader.take('ONLY');
  if (verb === 'DROP' || verb === 'TRUNCATE') {
    return reader.names().map((table) => ({ action: verb === 'DROP' ? 'drop' : 'truncate', table, temporary }));
  }
  if (verb === 'RENAME') {
    const changes: TableChange[] = [];
    do {
      const table = reader.name();
      reader.seek('TO');
      changes.push({ action: 'rename', table, to: reader.name(), temporary });
    } while (reader.take(','));
    return changes;
  }
  const table = reader.name();
  if (verb === 'CREATE') return [{ action: 'create', table, temporary }];
  if (reader.seek('RENAME') && (reader.take('TO', 'AS') || reader.tokens.length - reader.at === 1)) {
    return [{ action: 'rename', table, to: reader.name(), temporary }];
  }
  return [{ action: 'alter', table, temporary }];
}

/** The temporary tables that these statements leave behind. */
export function temporaryTables(statements: readonly Statement[]): string[] {
  const live = new Set<string>();
  for (const { action, table, temporary } of statements.flatMap(tableChanges)) {
    if (action === 'create' && temporary) live.add(table.name.toLowerCase());
    if (action === 'drop') live.delete(table.name.toLowerCase());
  }
  return [...live];
}
