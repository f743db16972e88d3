// Rewrites a statement so that it runs on the sandbox's temporary copies, and never on a real table.
import type { CreateTable, ObjectChange, ObjectName, Operation } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import { type QualifiedName, type SqlText, shapeOf, type Token, TokenReader, tokensOf } from '../../../sql/tokens.js';
import { clauses } from '../schema/ddl.js';
import { isConcurrent } from './traits.js';

export const TEMPORARY = 'pg_temp';
const BEFORE_TABLE = /^(REFERENCES|PARTITION|OF|INHERIT|LIKE|FROM|JOIN|UPDATE|INTO|USING|ONLY)$/;

/** Gives the name of a table's copy, if it has one. */
type CopyName = (name: QualifiedName) => string | undefined;

/**
 * Points the qualified names of copied tables at their copies. A name without a schema finds the copy by itself. The
 * names that start at the `forced` tokens are pointed at the temporary schema even if they have no copy.
 */
export function redirect(sql: SqlText, copyName: CopyName, forced: readonly (Token | undefined)[] = []): string {
  const reader = TokenReader.of(sql);
  const { tokens } = reader;
  let [result, copied] = ['', 0];
  while (!reader.done) {
    const { kind, key, start } = tokens[reader.at] as Token;
    const isForced = forced.some((token) => token?.start === start);
    const isName = (kind === 'word' || kind === 'name') && key !== 'ONLY' && key !== 'OF';
    if (!isForced && !(isName && BEFORE_TABLE.test(tokens[reader.at - 1]?.key ?? ''))) {
      reader.at++;
      continue;
    }
    const named = reader.name();
    const copy = named.schema === undefined ? undefined : copyName(named);
    if (!isForced && !copy) continue;
    const last = tokens[reader.at - 1] as Token;
    result += `${sql.text.slice(copied, start)}${TEMPORARY}.${clauses.name(copy ?? named.name)}`;
    copied = last.start + last.text.length;
  }
  return result + sql.text.slice(copied);
}

function startOf({ source }: ObjectName): Token | undefined {
  return source.tokens[0];
}

/** Overwrites the first occurrence of a keyword with blanks, so that all other tokens keep their positions. */
function withoutWord(sql: SqlText, word: string): SqlText {
  const start = tokensOf(sql).find(({ key }) => key === word)?.start;
  if (start === undefined) return sql;
  const text = sql.text.slice(0, start) + ' '.repeat(word.length) + sql.text.slice(start + word.length);
  return { text, rules: sql.rules };
}

/** Whether a statement locks no table, and makes something that later statements may need. */
function isPrerequisite(operation: ObjectChange): boolean {
  const rest = (): string => shapeOf(operation.rest.tokens);
  if (operation.kind === 'alter') return operation.object === 'type' && /^(ADD VALUE|RENAME (TO|VALUE))/.test(rest());
  if (operation.object === 'schema') return rest() === '';
  if (operation.object === 'sequence') return !rest().includes('OWNED BY');
  return ['type', 'domain', 'function', 'extension', 'collation'].includes(operation.object);
}

function emptyTable(sql: SqlText, { table, contents }: CreateTable, copyName: CopyName): string {
  const logged = tokensOf(sql, 2)[1]?.key === 'UNLOGGED' ? withoutWord(sql, 'UNLOGGED') : sql;
  const created = redirect(logged, copyName, [startOf(table)]);
  return contents.isFilled ? `${created.replace(/\bWITH\s+DATA$/i, '')}\nWITH NO DATA` : created;
}

/** The first token of each name of a table or index that a statement changes, if it can be tried on a copy. */
function changedNames(operation: Operation): (Token | undefined)[] {
  switch (operation.kind) {
    case 'alter-table':
      return operation.object === 'table' ? [startOf(operation.table)] : [];
    case 'create-index':
      return [startOf(operation.table)];
    case 'drop':
      return operation.object === 'table' || operation.object === 'index' ? operation.names.map(startOf) : [];
    case 'alter': {
      if (operation.object !== 'index') return [];
      const [verb, , partitionIndex] = operation.rest.tokens;
      return [startOf(operation.name), verb?.key === 'ATTACH' ? partitionIndex : undefined];
    }
    default:
      return [];
  }
}

/** The text to try in the sandbox. It is undefined for a statement that must not run there, or need not. */
export function trialSql(sql: SqlText, copyName: CopyName): string | undefined {
  const operation = operationOf(sql);
  if (operation.kind === 'other')
    return /^SET (?!TRANSACTION|CONSTRAINTS)/.test(shapeOf(tokensOf(sql, 2))) ? sql.text : undefined;
  if ((operation.kind === 'create' || operation.kind === 'alter') && isPrerequisite(operation)) return sql.text;
  if (operation.kind === 'create-table')
    return operation.object === 'table' && !operation.isTemporary ? emptyTable(sql, operation, copyName) : undefined;
  const names = changedNames(operation);
  if (names.length === 0) return undefined;
  // The sandbox is a transaction, in which the server refuses CONCURRENTLY.
  return redirect(isConcurrent(operation) ? withoutWord(sql, 'CONCURRENTLY') : sql, copyName, names);
}
