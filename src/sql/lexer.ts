import { lineEnd, startsLine } from '../text/position.js';
import type { Keywords } from './keywords.js';

export type TokenKind =
  | 'space'
  | 'comment'
  | 'word'
  | 'number'
  | 'string'
  /** A quoted identifier. */
  | 'name'
  /** MySQL's `@user` and `@@system` variables. */
  | 'variable'
  /** Either end of a MySQL comment whose content the server runs. */
  | 'gate'
  /** The terminator chosen with `DELIMITER`. A semicolon is a symbol. */
  | 'delimiter'
  | 'symbol';

export interface LexerRules {
  /** A backslash escapes the next character in ordinary strings. */
  backslashEscapes: boolean;
  doubleQuoted: 'name' | 'string';
  backticks?: boolean;
  brackets?: boolean;
  /** Dollar quotes, `E'…'` strings and nested comments. */
  postgres?: boolean;
  /** `#` comments, `--` only before a blank, executable comments and variables. */
  mysql?: boolean;
  keywords: Keywords;
}

const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
// MariaDB's dumps open with a comment for version 999999, which no server runs.
const GATE = /\/\*M?!(?!999999)\d*/y;
const TIGHT_COMMENT = /--[A-Za-z+/@=-]/y;

function isSpace(code: number): boolean {
  return code === 32 || (code >= 9 && code <= 13) || code === 0xfeff;
}

function isDigit(code: number): boolean {
  return code >= 48 && code <= 57;
}

function isRowSymbol(code: number): boolean {
  return code === 44 || code === 41 || code === 40 || code === 46;
}

function isWordPart(code: number): boolean {
  const lower = code | 32;
  return (
    (lower >= 97 && lower <= 122) || isDigit(code) || code === 95 || code === 36 || (code > 127 && code !== 0xfeff)
  );
}

function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : -1;
}

/**
 * A cursor over SQL text. Every character belongs to exactly one token, and no token is allocated,
 * so that a dump of hundreds of megabytes can pass through.
 */
export class Lexer {
  start = 0;
  end = 0;
  /** The current token reached the end of the text without its closing quote or mark. */
  unclosed = false;
  insideGate = false;
  delimiter: string | undefined;

  constructor(
    public text: string,
    public rules: LexerRules,
  ) {}

  get token(): string {
    return this.text.slice(this.start, this.end);
  }

  /** Moves to the next token and gives its kind; undefined at the end. */
  next(): TokenKind | undefined {
    const { text, rules } = this;
    const at = this.end;
    if (at >= text.length) return undefined;
    this.start = at;
    this.end = at + 1;
    if (this.delimiter !== undefined && text.startsWith(this.delimiter, at)) {
      this.end = at + this.delimiter.length;
      return 'delimiter';
    }
    const code = text.charCodeAt(at);
    if (isSpace(code)) {
      while (this.end < text.length && isSpace(text.charCodeAt(this.end))) this.end++;
      return 'space';
    }
    if (code === 36 && (rules.postgres || (rules.mysql && this.startsRoutineBody()))) return this.dollar();
    if (isWordPart(code)) return this.word(code);
    switch (text[at]) {
      case "'":
        return this.quoted('string', "'", rules.backslashEscapes);
      case '"':
        return this.quoted(rules.doubleQuoted, '"', rules.doubleQuoted === 'string' && rules.backslashEscapes);
      case '`':
        return rules.backticks ? this.quoted('name', '`', false) : 'symbol';
      case '[':
        return rules.brackets ? this.until('name', ']') : 'symbol';
      case '-':
        return this.startsDashComment() ? this.lineComment() : 'symbol';
      case '#':
        return rules.mysql ? this.lineComment() : 'symbol';
      case '/':
        return text[at + 1] === '*' ? this.blockComment() : 'symbol';
      case '*':
        return this.insideGate && text[at + 1] === '/' ? this.gate(at + 2) : 'symbol';
      case '@':
        return rules.mysql ? this.variable() : 'symbol';
      default:
        return 'symbol';
    }
  }

  /**
   * After a comma, passes over the rows of a dump faster than `next` would: over each of `(),.` that has before it at
   * most a blank and then one number, string or NULL. `onBlank` sees those blanks.
   */
  skipValues(onBlank?: (from: number, to: number) => void): void {
    if (this.delimiter !== undefined) return;
    const { text } = this;
    let last = this.end;
    // Nothing looks past the end, which would make V8 compile slower code.
    for (let at = last; at < text.length; last = ++at) {
      while (at < text.length - 1 && isSpace(text.charCodeAt(at))) at++;
      const value = at;
      const first = text.charCodeAt(at);
      if (first === 39) {
        this.end = at + 1;
        this.quoted('string', "'", this.rules.backslashEscapes);
        at = this.end;
      } else if (first === 78 && text.startsWith('NULL', at)) at += 4;
      else while (at < text.length && isDigit(text.charCodeAt(at))) at++;
      if (at === text.length || !isRowSymbol(text.charCodeAt(at))) break;
      if (value > last) onBlank?.(last, value);
    }
    this.end = last;
    this.unclosed = false;
  }

  private word(first: number): TokenKind {
    if (this.rules.postgres && (first | 32) === 101 && this.text[this.end] === "'") {
      this.end++;
      return this.quoted('string', "'", true);
    }
    this.skipWordParts();
    return isDigit(first) ? 'number' : 'word';
  }

  private skipWordParts(): void {
    const { text, delimiter } = this;
    let at = this.end;
    while (at < text.length && isWordPart(text.charCodeAt(at))) {
      if (delimiter !== undefined && text.startsWith(delimiter, at)) break;
      at++;
    }
    this.end = at;
  }

  private variable(): TokenKind {
    const first = this.text[this.end];
    if (first === "'" || first === '"' || first === '`') {
      this.end++;
      return this.quoted('variable', first, first !== '`' && this.rules.backslashEscapes);
    }
    if (first === '@') this.end++;
    this.skipWordParts();
    while (this.text[this.end] === '.') {
      this.end++;
      this.skipWordParts();
    }
    return 'variable';
  }

  private quoted(kind: TokenKind, quote: string, backslashEscapes: boolean): TokenKind {
    const { text } = this;
    const body = this.end;
    for (let at = text.indexOf(quote, body); at >= 0; at = text.indexOf(quote, at + 1)) {
      let backslashes = 0;
      while (backslashEscapes && at - backslashes > body && text[at - backslashes - 1] === '\\') backslashes++;
      if (backslashes % 2 === 1) continue;
      if (text[at + 1] === quote) at++;
      else {
        this.end = at + 1;
        return kind;
      }
    }
    return this.runOut(kind);
  }

  /** MySQL 9 takes `AS $$ … $$` for a body in another language. Elsewhere, a name may be made of dollar signs. */
  private startsRoutineBody(): boolean {
    const { text, start } = this;
    const tagEnd = matchEnd(DOLLAR_TAG, text, start);
    return tagEnd >= 0 && /\bLANGUAGE\s+\w+\s[^;]*?(?<=\s)AS\s+$/i.test(text.slice(Math.max(0, start - 2000), start));
  }

  private dollar(): TokenKind {
    const tagEnd = matchEnd(DOLLAR_TAG, this.text, this.start);
    if (tagEnd < 0) return 'symbol';
    this.end = tagEnd;
    return this.until('string', this.token);
  }

  private until(kind: TokenKind, closer: string): TokenKind {
    const at = this.text.indexOf(closer, this.end);
    if (at < 0) return this.runOut(kind);
    this.end = at + closer.length;
    return kind;
  }

  private runOut(kind: TokenKind): TokenKind {
    this.end = this.text.length;
    this.unclosed = true;
    return kind;
  }

  private startsDashComment(): boolean {
    const { text, start } = this;
    if (text[start + 1] !== '-') return false;
    if (!this.rules.mysql || start + 2 >= text.length || text.charCodeAt(start + 2) <= 32) return true;
    // To the server these are two minus signs, but its client takes `--word` on a line of its own as a comment.
    return text[start + 2] === '>' || (matchEnd(TIGHT_COMMENT, text, start) >= 0 && startsLine(text, start));
  }

  private lineComment(): TokenKind {
    this.end = lineEnd(this.text, this.end);
    return 'comment';
  }

  private blockComment(): TokenKind {
    const { text } = this;
    const gateEnd = this.rules.mysql && !this.insideGate ? matchEnd(GATE, text, this.start) : -1;
    if (gateEnd >= 0) return this.gate(gateEnd);
    this.end++;
    if (!this.rules.postgres) return this.until('comment', '*/');
    for (let depth = 1; depth > 0; ) {
      if (this.end >= text.length) return this.runOut('comment');
      const step = text.startsWith('/*', this.end) ? 1 : text.startsWith('*/', this.end) ? -1 : 0;
      depth += step;
      this.end += step === 0 ? 1 : 2;
    }
    return 'comment';
  }

  private gate(end: number): TokenKind {
    this.end = end;
    this.insideGate = !this.insideGate;
    return 'gate';
  }
}
