// Reads the statements that change a table, and gives them the clauses that ask the server not to block.

import { codeOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import {
  commaSeparated,
  mentionsName,
  type QualifiedName,
  type SqlText,
  shapeOf,
  spanOf,
  type Token,
  TokenReader,
  unquote,
} from '../../../sql/tokens.js';

/** Any change of one table, in the form of an ALTER TABLE. */
export interface Alteration {
  table: QualifiedName;
  /** Its actions, without those that choose a lock. */
  actions: { text: string; shape: string; tokens: Token[] }[];
  /** The lock that it asks for, if that is more than none. */
  askedLock?: string;
  /** The clause on partitions, which takes no LOCK beside it. */
  partitioning?: string;
  ignoresErrors: boolean;
  /** The statement with further clauses, such as `LOCK=NONE`. With `table`, it changes that one instead. */
  with(clauses: readonly string[], table?: string): string;
}

const ON_PARTITIONS =
  /(^|\s)(PARTITION BY|REMOVE PARTITIONING|(ADD|DROP|TRUNCATE|COALESCE|REORGANIZE|EXCHANGE|ANALYZE|CHECK|OPTIMIZE|REBUILD|REPAIR|CONVERT) PARTITION|CONVERT TABLE|(DISCARD|IMPORT) (TABLESPACE|PARTITION))\b/;

export function isRefusedForm(error: unknown): boolean {
  return /^ER_(ALTER_OPERATION_NOT_SUPPORTED(_REASON)?|UNKNOWN_ALTER_ALGORITHM|WRONG_USAGE)$/.test(codeOf(error));
}

/** Gives the table, and the actions of the ALTER TABLE that does the same. */
function asAlter({ text, rules }: SqlText): { table: QualifiedName; tableSql: string; body: string } | undefined {
  const reader = TokenReader.of({ text, rules });
  const { tokens } = reader;
  const tableNext = (): { table: QualifiedName; tableSql: string } => {
    const start = reader.at;
    const table = reader.name();
    const tableSql = spanOf(text, tokens.slice(start, reader.at));
    if (reader.take('WAIT')) reader.at++;
    reader.take('NOWAIT');
    return { table, tableSql };
  };
  // Between the last options of an index statement there is no comma.
  const rest = (): string => {
    const cuts = tokens.flatMap(({ key }, i) =>
      i >= reader.at && /^(ALGORITHM|LOCK)$/.test(key) && !tokens.slice(i).some((token) => token.key === ')') ? i : [],
    );
    return [reader.at, ...cuts].map((cut, i) => spanOf(text, tokens.slice(cut, cuts[i]))).join(', ');
  };
  if (reader.take('OPTIMIZE TABLE')) {
    const named = tableNext();
    return reader.done ? { ...named, body: 'FORCE' } : undefined;
  }
  if (reader.take('ALTER')) {
    while (reader.take('ONLINE', 'IGNORE'));
    if (!reader.take('TABLE')) return undefined;
    reader.take('IF EXISTS');
    return { ...tableNext(), body: spanOf(text, tokens.slice(reader.at)) };
  }
  const verb = reader.take('CREATE') ? 'ADD' : reader.take('DROP') && 'DROP';
  const replaces = reader.take('OR REPLACE');
  const start = reader.at;
  reader.take('UNIQUE', 'FULLTEXT', 'SPATIAL');
  if (!verb || !reader.take('INDEX')) return undefined;
  const name = tokens[reader.at]?.text;
  reader.upTo('ON');
  const index = spanOf(text, tokens.slice(start, reader.at));
  reader.take('ON');
  const named = tableNext();
  return { ...named, body: `${replaces ? `DROP INDEX IF EXISTS ${name}, ` : ''}${verb} ${index} ${rest()}` };
}

export function alterationOf(sql: SqlText): Alteration | undefined {
  const found = /^\W*(\d+\s*)?(ALTER|CREATE|DROP|OPTIMIZE)\b/i.test(sql.text) ? asAlter(sql) : undefined;
  if (!found) return undefined;
  const { table, tableSql, body } = found;
  const all = commaSeparated(TokenReader.of({ text: body, rules: sql.rules }).tokens).map((tokens) => ({
    text: spanOf(body, tokens),
    shape: shapeOf(tokens),
    tokens,
  }));
  const isLock = ({ shape }: { shape: string }): boolean => /^LOCK (= )?\w+$/.test(shape);
  const actions = all.filter((action) => !isLock(action) && action.tokens.length > 0);
  const partitioning = all.some(({ shape }) => ON_PARTITIONS.test(shape))
    ? all.map(({ shape }) => shape).join(' , ')
    : undefined;
  const head = shapeOf(TokenReader.of(sql, 6).tokens);
  const ignoresErrors = /^ALTER (ONLINE )?IGNORE/.test(head);
  return {
    table,
    actions,
    askedLock: /\b(SHARED|EXCLUSIVE)$/.exec(all.findLast(isLock)?.shape ?? '')?.[0],
    partitioning,
    ignoresErrors,
    with(clauses, other) {
      // CREATE INDEX keeps its form, so that a rerun after a kill can tell from the catalogue what became of it.
      if (head.startsWith('CREATE') && other === undefined && !all.some(isLock))
        return [sql.text, ...clauses].join(' ');
      const start = `ALTER ${ignoresErrors ? 'IGNORE ' : ''}TABLE ${/^ALTER .*TABLE IF EXISTS/.test(head) ? 'IF EXISTS ' : ''}${other === undefined ? tableSql : mysql.quoteName(other)}`;
      const texts = actions.map(({ text }) => text);
      // ORDER BY takes all that follows it for its columns.
      return `${start} ${(actions.some(({ shape }) => shape.startsWith('ORDER BY')) ? [...clauses, ...texts] : [...texts, ...clauses]).join(', ')}`;
    },
  };
}

/** Whether it only renames the table or switches its keys. The server takes no LOCK for that, and needs none. */
export function isOnlyNominal({ actions }: Alteration): boolean {
  return actions.every(({ shape }) => /^(RENAME (?!COLUMN|INDEX|KEY)|(ENABLE|DISABLE) KEYS$)/.test(shape));
}

export function addsIndex({ actions }: Alteration): boolean {
  return actions.some(({ shape }) =>
    /^ADD (CONSTRAINT (\S+ )?)?(UNIQUE|INDEX|KEY|FULLTEXT|SPATIAL|FOREIGN)\b/.test(shape),
  );
}

/** `method` is how the table is partitioned now. */
export function movesRows({ partitioning = '' }: Alteration, method: string): boolean {
  if (/^ADD PARTITION/.test(partitioning)) return /HASH|KEY/.test(method);
  return !/^((DROP|TRUNCATE|ANALYZE|CONVERT) PARTITION|DISCARD)|\bWITHOUT VALIDATION$/.test(partitioning);
}

/** Those of the tables that a statement such as CHECK TABLE reads whole, under a lock. */
export function checkedBy(verb: string, { text }: SqlText, tables: Iterable<string>): string[] {
  return /^(CHECK|CHECKSUM|REPAIR|OPTIMIZE)$/.test(verb) ? [...tables].filter((name) => mentionsName(text, name)) : [];
}

/** The tables in which a query locks more rows as they grow. `keysOf` gives a table's unique keys. */
export function lockedBy(sql: SqlText, keysOf: (table: string) => string[][] | undefined): string[] {
  const { tokens } = TokenReader.of(sql, 2000);
  const shape = shapeOf(tokens);
  if (
    !/^(UPDATE|DELETE|(INSERT|REPLACE|CREATE (OR REPLACE )?(TEMPORARY )?TABLE) .*\bSELECT|SELECT .*\b(FOR UPDATE|SHARE MODE)$)\b/.test(
      shape,
    )
  )
    return [];
  const named = tokens.flatMap((token, i) => {
    const place = tokens[i - 1]?.key === '.' ? i - 3 : i - 1;
    const isTable =
      /^(FROM|JOIN|USING|UPDATE|IGNORE|LOW_PRIORITY)$/.test(tokens[place]?.key ?? '') &&
      tokens[place - 1]?.key !== 'KEY';
    return isTable && keysOf(unquote(token)) ? unquote(token) : [];
  });
  const where = tokens.findIndex(({ key }) => key === 'WHERE');
  const conditions = where < 0 ? [] : tokens.slice(where);
  const isGiven = (column: string): boolean => {
    const uses = conditions.flatMap((token, i) =>
      unquote(token).toLowerCase() === column.toLowerCase() ? shapeOf(conditions.slice(i + 1, i + 4)) : [],
    );
    const has = (pattern: RegExp): boolean => uses.some((use) => pattern.test(use));
    return has(/^(= \?( (?!\.)|$)|IN \( \?|BETWEEN)/) || (has(/^>/) && has(/^<(?! >)/));
  };
  const isBounded = (table: string): boolean =>
    !conditions.some(({ key }) => key === 'OR') && (keysOf(table) ?? []).some((key) => key.every(isGiven));
  return /\bLIMIT \?$/.test(shape) ? [] : [...new Set(named)].filter((table) => !isBounded(table));
}
