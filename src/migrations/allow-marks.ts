// Marks: the comments and exports by which an author accepts what a check has found. Every command asks here.
import { ABOUT_BLOCKING, RULES } from '../config/lint-rules.js';
import { Lexer } from '../sql/lexer.js';
import type { Statement } from '../sql/script.js';
import { startsLine } from '../text/position.js';
import { readMarker } from './markers.js';
import type { Migration } from './migration.js';

export const MARK_NAMES = Object.keys(RULES);

/** The marks that may name tables and columns. */
export const TAKE_NAMES = ['data-loss', 'fails-on-rows'];
const ALLOW = /^--\s*migrate\s*:\s*allow\s+([\w-]+(?:\s*,\s*[\w-]+)*)/i;
const DATA_LOSS = /^--\s*DATA LOSS\s*(:|$)/;

function commentsIn({ script, rules }: Statement, from: number, to: number): { text: string; start: number }[] {
  const lexer = new Lexer(script.text.slice(0, to), rules);
  const comments = [];
  lexer.end = from;
  for (let kind = lexer.next(); kind; kind = lexer.next())
    if (kind === 'comment') comments.push({ text: lexer.token, start: lexer.start });
  return comments;
}

/** A mark, with the words that follow it. For `data-loss` and `fails-on-rows` they may name tables and columns. */
export interface Mark {
  name: string;
  words: string[];
}

function parseMarks(comment: string): Mark[] {
  const [head = '', list = ''] = ALLOW.exec(comment) ?? [];
  const marks = list === '' ? [] : list.split(/\s*,\s*/).map((name): Mark => ({ name: name.toLowerCase(), words: [] }));
  if (!TAKE_NAMES.includes(marks.at(-1)?.name ?? '')) return marks;
  for (const item of comment.slice(head.length).split(',')) {
    const words = item.match(/\S+/g) ?? [];
    const name = words[0]?.toLowerCase() ?? '';
    const last = marks.at(-1) as Mark;
    if (last.words.length > 0 && MARK_NAMES.includes(name)) marks.push({ name, words: words.slice(1) });
    else last.words.push(...words);
  }
  return marks;
}

function namesIn(comment: string): string[] {
  return parseMarks(comment).map(({ name }) => name);
}

function endOf({ offset, text, data }: Statement): number {
  return offset + text.length + (data?.length ?? 0);
}

function startsDown(comment: string): boolean {
  const marker = readMarker(comment, 'own-line');
  return marker?.type === 'section' && marker.direction === 'down' && marker.strength !== 'prose';
}

/** The comments between the previous statement and this one's end, but for one that ends a line before it. */
function commentsOn(statement: Statement, previous: Statement | undefined): string[] {
  const { script, offset, text } = statement;
  const from = previous?.script === script && previous.offset < offset ? endOf(previous) : 0;
  const comments = commentsIn(statement, from, offset + text.length)
    .filter(({ start }) => start > offset || startsLine(script.text, start))
    .map((comment) => comment.text);
  // The comments of the up are not about the first statement of the down.
  return comments.slice(comments.findLastIndex(startsDown) + 1);
}

/** The marks in the comments on a statement of the up or the down. */
export function commentMarks({ up, down }: Migration, statement: Statement): string[] {
  for (const action of [up, down]) {
    const at = action?.kind === 'sql' ? action.statements.indexOf(statement) : -1;
    if (action?.kind === 'sql' && at >= 0) return commentsOn(statement, action.statements[at - 1]).flatMap(namesIn);
  }
  return commentsOn(statement, undefined).flatMap(namesIn);
}

/** Whether the author has said, by `-- migrate:batch`, that the application may see the statement half done. */
export function asksForBatches(statement: Statement, previous: Statement | undefined): boolean {
  return commentsOn(statement, previous).some((comment) => /^(--|\/\*)\s*migrate\s*:\s*batch\b/i.test(comment));
}

function moduleMarks({ allow = [] }: Migration): Mark[] {
  return allow.map((text) => {
    const [name = '', ...words] = text.split(/[\s,]+/);
    return TAKE_NAMES.includes(name.toLowerCase())
      ? { name: name.toLowerCase(), words }
      : { name: text.toLowerCase(), words: [] };
  });
}

/** Whether a migration accepts a finding in a statement of its up. A module's `allow` stands for a comment on each. */
export function accepts(migration: Migration, finding: string, statement?: Statement): boolean {
  return [
    ...moduleMarks(migration).map(({ name }) => name),
    ...(statement ? commentMarks(migration, statement) : []),
  ].some((mark) => mark === finding || (mark === 'blocking' && ABOUT_BLOCKING.includes(finding)));
}

/** The marks anywhere in a migration, for the findings that are about all of it. */
export function marksIn(migration: Migration): Mark[] {
  const { up, down } = migration;
  const statements = [up, down].flatMap((action) => (action?.kind === 'sql' ? action.statements : []));
  const comments = statements.flatMap((statement, i) => {
    const [previous, next] = [statements[i - 1], statements[i + 1]];
    const from = previous?.script === statement.script && previous.offset < statement.offset ? endOf(previous) : 0;
    const end = statement.offset + statement.text.length;
    return [
      ...commentsIn(statement, from, statement.verb === 'INSERT' ? statement.offset : end),
      ...(next?.script === statement.script ? [] : commentsIn(statement, endOf(statement), Infinity)),
    ];
  });
  return [
    ...moduleMarks(migration),
    ...comments.flatMap(({ text }) => (DATA_LOSS.test(text) ? { name: 'data-loss', words: [] } : parseMarks(text))),
  ];
}
