import type { Keywords } from '../keywords.js';
import { commaSeparated, type SqlText, spanOf, type Token, TokenReader, tokensOf } from '../tokens.js';
import type { ObjectName, Source } from './operations.js';

/** Reads a statement or a part of it, and gives the source of what it has read. */
export class Cursor extends TokenReader {
  constructor(
    readonly sql: SqlText,
    tokens: readonly Token[] = tokensOf(sql),
  ) {
    super(tokens, sql.rules.postgres);
  }

  get keywords(): Keywords {
    return this.sql.rules.keywords;
  }

  /** The key of the token before this place. */
  get previousKey(): string {
    return this.tokens[this.at - 1]?.key ?? '';
  }

  /** Whether a name comes next. SQLite also takes a string for one. */
  get isAtName(): boolean {
    const kind = this.tokens[this.at]?.kind;
    return kind === 'word' || kind === 'name' || kind === 'string';
  }

  /** A cursor over some tokens of the same statement. */
  over(tokens: readonly Token[]): Cursor {
    return new Cursor(this.sql, tokens);
  }

  /** A cursor at the same place that sees the whole statement, where this one has only its first tokens. */
  whole(): Cursor {
    return Object.assign(new Cursor(this.sql), { at: this.at });
  }

  sourceOf(tokens: readonly Token[]): Source {
    return { text: spanOf(this.sql.text, tokens), tokens };
  }

  /** The source from an earlier place up to this one. */
  since(from: number): Source {
    return this.sourceOf(this.tokens.slice(from, this.at));
  }

  /** The source of all that is left. It does not move. */
  get rest(): Source {
    return this.sourceOf(this.tokens.slice(this.at));
  }

  /** Moves up to the first of these phrases that is outside all brackets, or to the end, and gives what it passed. */
  until(phrases: readonly string[]): Source {
    const from = this.at;
    // After a dot even a reserved word is a name, and IS DISTINCT FROM starts no FROM clause.
    const isAtPhrase = (): boolean =>
      this.peek(phrases) !== undefined &&
      this.previousKey !== '.' &&
      !(this.key === 'FROM' && this.previousKey === 'DISTINCT');
    while (!this.done && !isAtPhrase()) this.skip();
    return this.since(from);
  }

  /** Whether one of these phrases stands outside all brackets in what is left. It does not move. */
  has(...phrases: string[]): boolean {
    const ahead = this.over(this.rest.tokens);
    ahead.until(phrases);
    return !ahead.done;
  }

  /** A cursor for each of the items that commas separate in these tokens. */
  items(tokens: readonly Token[]): Cursor[] {
    return commaSeparated(tokens).map((item) => this.over(item));
  }

  objectName(): ObjectName {
    const from = this.at;
    return { ...this.name(), source: this.since(from) };
  }

  /** Reads a table's name, with PostgreSQL's ONLY before it and `*` after it. */
  tableName(): ObjectName {
    if (this.sql.rules.postgres) this.take('ONLY');
    const name = this.objectName();
    this.take('*');
    return name;
  }

  /** Reads names that commas separate. It passes over the parameters of a function and the columns of a table. */
  objectNames(): ObjectName[] {
    const names: ObjectName[] = [];
    do {
      if (!this.isAtName) break;
      names.push(this.tableName());
      this.group();
    } while (this.take(','));
    return names;
  }

  /** Moves past MariaDB's limit on waiting for a lock. */
  skipWait(): void {
    if (this.key === 'WAIT' && this.tokens[this.at + 1]?.kind === 'number') this.at += 2;
    this.take('NOWAIT');
  }
}

/** Gives a function that computes its value on the first call. */
export function lazily<T>(compute: () => T): () => T {
  let known: { value: T } | undefined;
  return () => {
    known ??= { value: compute() };
    return known.value;
  };
}
