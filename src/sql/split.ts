import { MilepostError } from '../errors.js';
import { lineEnd, lineStart, startsLine } from '../text/position.js';
import type { BlockTracker, ClientCommand, Dialect } from './dialect.js';
import { Lexer, type TokenKind } from './lexer.js';
import { locate, piecesOf, type Script, type Statement } from './script.js';
import { keyOf } from './tokens.js';

export interface Comment {
  text: string;
  offset: number;
  startsLine: boolean;
  /** The number of statements that start before it. */
  after: number;
}

/** Sees each comment. Where it answers true, a statement that lacks its terminator ends there. */
type CommentReader = (comment: Comment) => boolean;

const END_OF_DATA = /^\\\.[ \t]*$/gm;
const UNCLOSED: Partial<Record<TokenKind, string>> = { comment: 'comment', name: 'quoted name' };

/** Cuts a script into statements as the engine's own client would. */
export function splitScript(script: Script, dialect: Dialect, readComment?: CommentReader): Statement[] {
  const pieces = [...piecesOf(script)];
  /** The piece that is being read, and where it starts in the script. All other offsets count from there. */
  let text = pieces.shift() as string;
  let base = 0;
  const lexer = new Lexer(text, dialect.rules);
  const statements: Statement[] = [];
  let start = -1;
  let end = -1;
  let verb = '';
  let tracker: BlockTracker | undefined;
  let inBlock = false;
  /** The lone CRs that end a comment inside the statement. SQLite and MySQL would read on to the next LF. */
  let loneReturns: number[] = [];

  function fail(offset: number, message: string, hint: string): never {
    const location = locate(script, lexer.rules, base + offset);
    throw new MilepostError('MIGRATION_INVALID', `${script.file}: ${message}`, { ...location, hint });
  }

  /** Goes on into the next piece, keeping the lines from the one that holds `from`. False if there is none. */
  function takePiece(from: number): boolean {
    const next = pieces.shift();
    if (next === undefined) return false;
    const dropped = lineStart(text, start >= 0 ? start : from);
    lexer.text = text = text.slice(dropped) + next;
    base += dropped;
    lexer.end -= dropped;
    if (start >= 0) [start, end] = [start - dropped, end - dropped];
    loneReturns = loneReturns.map((at) => at - dropped);
    return true;
  }

  function nextToken(): TokenKind | undefined {
    const kind = lexer.next();
    if ((kind && !lexer.unclosed) || pieces.length === 0) return kind;
    if (kind) Object.assign(lexer, { end: lexer.start, unclosed: false });
    takePiece(lexer.end);
    return nextToken();
  }

  function inlineData(): string {
    const lineBreak = lineEnd(text, lexer.end);
    if (!/^\s*(--.*)?$/.test(text.slice(lexer.end, lineBreak))) {
      fail(lexer.end, 'text follows COPY … FROM stdin on its line.', 'The rows start on the next line.');
    }
    const from = lineBreak + (text.startsWith('\r\n', lineBreak) ? 2 : 1);
    END_OF_DATA.lastIndex = from;
    const mark = END_OF_DATA.exec(text);
    if (!mark && takePiece(start)) return inlineData();
    if (!mark) fail(start, 'the rows of COPY … FROM stdin never end.', 'End them with a line that holds only \\.');
    lexer.end = mark.index + mark[0].length;
    return text.slice(from, mark.index);
  }

  function statementText(): string {
    const cuts = [start - 1, ...loneReturns.filter((at) => at < end), end];
    return cuts.length === 2
      ? text.slice(start, end)
      : cuts
          .slice(1)
          .map((to, i) => text.slice((cuts[i] as number) + 1, to))
          .join('\n');
  }

  function finish(): void {
    if (verb !== '') {
      const { rules } = lexer;
      const statement: Statement = {
        text: statementText(),
        rules,
        script,
        offset: base + start,
        verb,
        effect: 'plain',
      };
      const nul = dialect.endsAtNul ? statement.text.indexOf('\0') : -1;
      if (nul >= 0) fail(start + nul, 'a NUL character would cut this statement short.', 'Remove it.');
      statement.effect = dialect.effectOf(statement, verb);
      if (dialect.takesInlineData?.(statement, verb)) statement.data = inlineData();
      if (statement.effect !== 'plain' && (verb === 'SET' || verb === 'RESET')) {
        lexer.rules = dialect.rulesAfter?.(statement, dialect.rules) ?? rules;
      }
      statements.push(statement);
    }
    start = -1;
    verb = '';
    tracker = undefined;
    inBlock = false;
    loneReturns = [];
  }

  function obey({ name, action, end: commandEnd }: ClientCommand): void {
    if (action === 'unsupported') {
      const message = `${name} is a command of the ${dialect.client} client, not SQL.`;
      fail(lexer.start, message, 'Remove the line, or put in its place the SQL that it stands for.');
    }
    lexer.end = commandEnd;
    if (action === 'skip') return;
    if ('delimiter' in action) lexer.delimiter = action.delimiter === ';' ? undefined : action.delimiter;
    else {
      start = lexer.start;
      end = start + action.statement.length;
      verb = name.toUpperCase();
      finish();
    }
  }

  for (let kind = nextToken(); kind; kind = nextToken()) {
    if (kind === 'space') continue;
    if (lexer.unclosed) {
      const what = UNCLOSED[kind] ?? 'string';
      fail(
        lexer.start,
        `a ${what} is never closed.`,
        'The quote or mark that is missing may belong to an earlier line.',
      );
    }
    if (kind === 'comment') {
      if (start >= 0 && text[lexer.end] === '\r' && text[lexer.end + 1] !== '\n') loneReturns.push(lexer.end);
      const after = statements.length + (verb === '' ? 0 : 1);
      const comment = {
        text: lexer.token,
        offset: base + lexer.start,
        startsLine: startsLine(text, lexer.start),
        after,
      };
      if (readComment?.(comment)) finish();
      continue;
    }
    const symbol = kind === 'symbol' ? text[lexer.start] : undefined;
    if (start < 0 || symbol === '\\') {
      const command = dialect.clientCommand(text, lexer.start);
      // MySQL still reads \N as NULL.
      if (command && (start < 0 || command.name !== '\\N')) {
        obey(start < 0 ? command : { ...command, action: 'unsupported' });
        continue;
      }
    }
    if (verb === '' && kind !== 'gate' && kind !== 'delimiter' && symbol !== ';') {
      verb = keyOf(kind, lexer.token) || '?';
      tracker = dialect.blockTracker(verb, lexer.delimiter);
    }
    if (tracker && kind !== 'gate') inBlock = tracker(kind, keyOf(kind, lexer.token));
    if (kind === 'delimiter' || (symbol === ';' && !inBlock && !lexer.insideGate)) finish();
    else {
      if (start < 0) start = lexer.start;
      if (symbol === ',' && !tracker) lexer.skipValues();
      end = lexer.end;
    }
  }
  if (lexer.insideGate) fail(start >= 0 ? start : -base, 'a /*! comment is never closed.', 'End it with */.');
  finish();
  return statements;
}
