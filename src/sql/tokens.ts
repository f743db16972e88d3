import { Lexer, type LexerRules, type TokenKind } from './lexer.js';

export interface Token {
  kind: TokenKind;
  text: string;
  /** A word in upper case or a symbol; empty for other kinds, so that no string or name passes for a keyword. */
  key: string;
  start: number;
}

/** SQL text together with the rules that it is read by. */
export interface SqlText {
  text: string;
  rules: LexerRules;
}

export interface QualifiedName {
  schema?: string;
  name: string;
}

export function keyOf(kind: TokenKind, text: string): string {
  return kind === 'word' ? text.toUpperCase() : kind === 'symbol' ? text : '';
}

/** The tokens that the server acts on: no blanks and no comments. */
export function tokensOf({ text, rules }: SqlText, limit = Infinity): Token[] {
  const lexer = new Lexer(text, rules);
  const tokens: Token[] = [];
  for (let kind = lexer.next(); kind && tokens.length < limit; kind = lexer.next()) {
    if (kind === 'space' || kind === 'comment' || kind === 'gate') continue;
    const token = lexer.token;
    tokens.push({ kind, text: token, key: keyOf(kind, token), start: lexer.start });
  }
  return tokens;
}

/** The tokens' keys joined by blanks, with `?` for each name, string or number: what patterns are matched against. */
export function shapeOf(tokens: readonly Token[]): string {
  return tokens.map((token) => token.key || '?').join(' ');
}

/** A name or string without its quotes. Backslash escapes are left as they are. */
export function unquote({ kind, text }: Token): string {
  if (kind !== 'name' && kind !== 'string') return text;
  if (text[0] === '$') {
    const tagLength = text.indexOf('$', 1) + 1;
    return text.slice(tagLength, -tagLength);
  }
  const quote = text.slice(-1);
  const inner = text.slice(/^e'/i.test(text) ? 2 : 1, -1);
  return inner.replaceAll(quote + quote, quote);
}

/** Reads a statement's tokens from left to right. */
export class TokenReader {
  at = 0;

  constructor(
    readonly tokens: readonly Token[],
    private readonly foldsNames = false,
  ) {}

  static of(sql: SqlText, limit?: number): TokenReader {
    return new TokenReader(tokensOf(sql, limit), sql.rules.postgres);
  }

  get done(): boolean {
    return this.at >= this.tokens.length;
  }

  /** The key of the token that comes next. */
  get key(): string {
    return this.tokens[this.at]?.key ?? '';
  }

  /** Moves past the first of these phrases that comes next, and says whether one did. */
  take(...phrases: string[]): boolean {
    for (const phrase of phrases) {
      const first = this.key;
      if (first === '' || !phrase.startsWith(first)) continue;
      const keys = phrase.split(' ');
      if (keys.every((key, i) => this.tokens[this.at + i]?.key === key)) {
        this.at += keys.length;
        return true;
      }
    }
    return false;
  }

  /** Moves past the next place where one of these phrases stands. */
  seek(...phrases: string[]): boolean {
    for (; !this.done; this.at++) if (this.take(...phrases)) return true;
    return false;
  }

  identifier(): string {
    const token = this.tokens[this.at++];
    if (!token) return '';
    return token.kind === 'word' && this.foldsNames ? token.text.toLowerCase() : unquote(token);
  }

  name(): QualifiedName {
    let name: QualifiedName = { name: this.identifier() };
    while (this.take('.')) name = { schema: name.name, name: this.identifier() };
    return name;
  }

  names(): QualifiedName[] {
    const names = [this.name()];
    while (this.take(',')) names.push(this.name());
    return names;
  }
}
