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

  /** Gives the first of these phrases that comes next, without moving. */
  peek(phrases: readonly string[]): string | undefined {
    const first = this.key;
    if (first === '') return undefined;
    return phrases.find(
      (phrase) =>
        phrase.startsWith(first) && phrase.split(' ').every((key, i) => this.tokens[this.at + i]?.key === key),
    );
  }

  /** Moves past the first of these phrases that comes next, and gives it. */
  takeAny(phrases: readonly string[]): string | undefined {
    const phrase = this.peek(phrases);
    if (phrase) this.at += phrase.split(' ').length;
    return phrase;
  }

  /** Moves past the first of these phrases that comes next, and says whether one did. */
  take(...phrases: string[]): boolean {
    return this.takeAny(phrases) !== undefined;
  }

  /** Moves past one token, or past all that stands in the parentheses or square brackets that it opens. */
  skip(): void {
    let depth = 0;
    do {
      const { key } = this;
      depth += key === '(' || key === '[' ? 1 : key === ')' || key === ']' ? -1 : 0;
      this.at++;
    } while (depth > 0 && !this.done);
  }

  /** Moves past the next place where one of these phrases stands. */
  seek(...phrases: string[]): boolean {
    for (; !this.done; this.at++) if (this.take(...phrases)) return true;
    return false;
  }

  /** Moves past the parentheses that come next, and gives what is between them. */
  group(): Token[] {
    if (this.key !== '(') return [];
    const from = this.at + 1;
    this.skip();
    return this.tokens.slice(from, this.at - 1);
  }

  /** Moves up to the first of these keys that is outside all brackets, or to the end, and gives what it passed. */
  upTo(...keys: string[]): Token[] {
    const from = this.at;
    while (!this.done && !keys.includes(this.key)) this.skip();
    return this.tokens.slice(from, this.at);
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

/** Cuts tokens at each comma that is outside all brackets. */
export function commaSeparated(tokens: readonly Token[]): Token[][] {
  const reader = new TokenReader(tokens);
  const items: Token[][] = [];
  while (!reader.done) {
    items.push(reader.upTo(','));
    reader.take(',');
  }
  return items;
}

/** Tokens as one line of SQL, with a blank wherever the source had a gap. */
export function textOf(tokens: readonly Token[]): string {
  return tokens
    .map(({ text, start }, i) => {
      const before = tokens[i - 1];
      return before && before.start + before.text.length < start ? ` ${text}` : text;
    })
    .join('');
}

/** The part of a text from the first of these tokens to the last, as it was written. */
export function spanOf(text: string, tokens: readonly Token[]): string {
  const [first, last] = [tokens[0], tokens.at(-1)];
  return first && last ? text.slice(first.start, last.start + last.text.length) : '';
}

/** Whether a text has this name as a whole word, in any case, also inside a string or a comment. */
export function mentionsName(text: string, name: string): boolean {
  const [haystack, needle] = [text.toLowerCase(), name.toLowerCase()];
  const isWordAt = (at: number): boolean => /[\p{L}\p{N}_]/u.test(haystack[at] ?? '');
  for (let at = haystack.indexOf(needle); at >= 0 && needle !== ''; at = haystack.indexOf(needle, at + 1))
    if (!isWordAt(at - 1) && !isWordAt(at + needle.length)) return true;
  return false;
}
