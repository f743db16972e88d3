// SHOW CREATE puts a blank between two clauses and none inside a value, so its text can be cut without knowing them.
import { isUtf8 } from 'node:buffer';
import { mysql } from '../../../sql/dialects/mysql.js';
import { Lexer } from '../../../sql/lexer.js';

const ESCAPES: Record<string, string> = { 0: '\0', n: '\n', r: '\r', t: '\t', b: '\b', Z: '\x1a' };

/** Cuts text at each blank or comma that is outside quotes, parentheses and executable comments. */
export function cutAt(separator: 'blanks' | 'commas', text: string): string[] {
  const lexer = new Lexer(text, mysql.rules);
  const parts: string[] = [];
  let [from, depth] = [0, 0];
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    const symbol = kind === 'symbol' ? text[lexer.start] : undefined;
    depth += symbol === '(' ? 1 : symbol === ')' ? -1 : 0;
    if (depth > 0 || lexer.insideGate || (separator === 'blanks' ? kind !== 'space' : symbol !== ',')) continue;
    parts.push(text.slice(from, lexer.start));
    from = lexer.end;
  }
  return [...parts, text.slice(from)].map((part) => part.trim()).filter(Boolean);
}

/** What an executable comment holds. Any other term is given back as it is. */
export function ungated(term: string): string {
  return /^\/\*M?!\d*\s*(.*?)\s*\*\/$/s.exec(term)?.[1] ?? term;
}

export function nameIn(term: string): string {
  return term.startsWith('`') ? term.slice(1, -1).replaceAll('``', '`') : term;
}

export function stringIn(term: string): string {
  return term
    .slice(1, -1)
    .replace(/\\(.)|''/gs, (_, escaped?: string) => (escaped === undefined ? "'" : (ESCAPES[escaped] ?? escaped)));
}

/** The default of a binary column is printed as its bytes, which are given in hex here if they are not text. */
export function textOfDefinition(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const mended = bytes
    .toString('latin1')
    .replace(/`[^`]*`|'(?:[^'\\]|\\.|'')*'/gs, (term) =>
      term.startsWith('`') || isUtf8(Buffer.from(term, 'latin1'))
        ? term
        : `0x${Buffer.from(stringIn(term), 'latin1').toString('hex').toUpperCase()}`,
    );
  return Buffer.from(mended, 'latin1').toString();
}

/** Reads the terms of one clause from left to right. */
export class Terms {
  private readonly terms: string[];

  constructor(text: string) {
    this.terms = cutAt('blanks', text);
  }

  get done(): boolean {
    return this.terms.length === 0;
  }

  get ahead(): string {
    return this.terms[0] ?? '';
  }

  next(): string {
    return this.terms.shift() ?? '';
  }

  /** Moves past the first of these phrases that comes next, and gives it. */
  take(...phrases: string[]): string | undefined {
    const found = phrases.find((phrase) => phrase.split(' ').every((word, i) => this.terms[i]?.toUpperCase() === word));
    if (found) this.terms.splice(0, found.split(' ').length);
    return found;
  }

  /** Moves past the parentheses that come next, and gives what is between them. */
  inside(): string {
    return this.next().slice(1, -1);
  }

  rest(): string {
    return this.terms.splice(0).join(' ');
  }
}
