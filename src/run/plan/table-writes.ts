// Which tables a statement writes to, as far as its own text says.
import type { Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { commaSeparated, type QualifiedName, shapeOf, type Token, TokenReader, tokensOf } from '../../sql/tokens.js';

export interface TableWrite {
  table: QualifiedName;
  /** `empty` removes all rows or the table itself, and `remove` some rows or a column. */
  effect: 'insert' | 'update' | 'remove' | 'empty' | 'create' | 'alter';
}

const MODIFIERS = ['LOW_PRIORITY', 'HIGH_PRIORITY', 'DELAYED', 'QUICK', 'IGNORE', 'INTO', 'ONLY'];
const DROPS_DATA =
  / (TRUNCATE PARTITION|DROP(?! (INDEX|KEY|PRIMARY|FOREIGN|CONSTRAINT|CHECK|DEFAULT|NOT|IDENTITY|EXPRESSION)\b)) /;

function skipModifiers(reader: TokenReader): void {
  while (reader.take(...MODIFIERS) || (reader.take('OR') && reader.identifier()));
}

/** The tables of a list with commas and joins. If `targets` has names or aliases, it gives only the tables of those. */
function tablesIn(tokens: readonly Token[], { rules }: Statement, targets: readonly string[] = []): QualifiedName[] {
  const reader = new TokenReader(tokens, rules.postgres);
  const found: QualifiedName[] = [];
  do {
    skipModifiers(reader);
    const table = reader.key === '(' ? undefined : reader.name();
    const [first, second] = reader.upTo(',', 'JOIN', 'STRAIGHT_JOIN');
    const alias = first?.key === 'AS' ? second : first;
    const names = [table?.name, alias && new TokenReader([alias]).identifier()];
    if (table && (targets.length === 0 || targets.some((target) => names.includes(target)))) found.push(table);
  } while (reader.take(',', 'JOIN', 'STRAIGHT_JOIN'));
  return found;
}

function updated(reader: TokenReader, statement: Statement): TableWrite[] {
  const list = reader.upTo('SET');
  reader.take('SET');
  const targets = commaSeparated(reader.upTo('WHERE', 'FROM')).map((item) => new TokenReader(item).name().schema);
  const all = tablesIn(list, statement);
  const tables = all.length > 1 && targets.every(Boolean) ? tablesIn(list, statement, targets as string[]) : all;
  return tables.map((table) => ({ table, effect: 'update' }));
}

function deleted(reader: TokenReader, statement: Statement): TableWrite[] {
  const namesIn = (tokens: Token[]): string[] =>
    tablesIn(
      tokens.filter(({ key }, i) => key !== '*' && tokens[i + 1]?.key !== '*'),
      statement,
    ).map(({ name }) => name);
  const before = reader.upTo('FROM');
  reader.take('FROM');
  const from = reader.upTo('USING', 'WHERE', 'ORDER', 'LIMIT', 'RETURNING');
  const effect = before.length === 0 && reader.done ? 'empty' : 'remove';
  const aliased = reader.take('USING') ? tablesIn(reader.upTo('WHERE'), statement, namesIn(from)) : [];
  const tables = before.length > 0 ? tablesIn(from, statement, namesIn(before)) : tablesIn(from, statement);
  return (aliased.length > 0 ? aliased : tables).map((table) => ({ table, effect }));
}

function defined(statement: Statement): TableWrite[] {
  return tableChanges(statement).flatMap(({ action, table, temporary }): TableWrite[] => {
    if (temporary) return [];
    if (action === 'drop' || action === 'truncate' || /^CREATE\s+OR\s+REPLACE\s+TABLE\b/i.test(statement.text))
      return [{ table, effect: 'empty' }];
    if (action === 'create') return [{ table, effect: 'create' }];
    return [{ table, effect: DROPS_DATA.test(shapeOf(tokensOf(statement))) ? 'remove' : 'alter' }];
  });
}

export function tableWrites(statement: Statement): TableWrite[] {
  const { verb, text } = statement;
  const isInsert = ['INSERT', 'REPLACE', 'COPY'].includes(verb);
  if (!isInsert && !['WITH', 'UPDATE', 'DELETE', 'MERGE'].includes(verb)) return defined(statement);
  const reader = TokenReader.of(statement, isInsert ? 12 : Infinity);
  reader.upTo('INSERT', 'REPLACE', 'COPY', 'UPDATE', 'DELETE', 'MERGE');
  const { key } = reader;
  if (!reader.take(key)) return [];
  const replaces = key === 'REPLACE' || key === 'MERGE' || reader.take('OR REPLACE');
  skipModifiers(reader);
  if (key === 'UPDATE') return updated(reader, statement);
  if (key === 'DELETE') return deleted(reader, statement);
  if (key === 'COPY' && statement.data === undefined) return [];
  return [{ table: reader.name(), effect: replaces || /\b(KEY|DO)\s+UPDATE\b/i.test(text) ? 'update' : 'insert' }];
}
