// The comments and exports by which an author accepts what a check has found.
import { Lexer } from '../sql/lexer.js';
import type { Statement } from '../sql/script.js';
import { startsLine } from '../text/position.js';
import type { Migration } from './migration.js';

/** The names that belong to other checks than `lint`. */
export const OTHER_MARKS = ['data-loss', 'fails-on-rows', 'blocking'] as const;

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

function namesIn(comment: string): string[] {
  return (
    ALLOW.exec(comment)?.[1]
      ?.toLowerCase()
      .split(/\s*,\s*/) ?? []
  );
}

function endOf({ offset, text, data }: Statement): number {
  return offset + text.length + (data?.length ?? 0);
}

/** The names that comments accept, on lines of their own between the previous statement and this one's end. */
export function allowedFor(statement: Statement, previous: Statement | undefined): string[] {
  const { script, offset, text } = statement;
  return commentsIn(statement, previous ? endOf(previous) : 0, offset + text.length)
    .filter(({ start }) => start > offset || startsLine(script.text, start))
    .flatMap((comment) => namesIn(comment.text));
}

/** The names that are accepted anywhere in a migration. */
export function allowedIn({ up, down, allow = [] }: Migration): Set<string> {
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
  return new Set([...allow, ...comments.flatMap(({ text }) => (DATA_LOSS.test(text) ? 'data-loss' : namesIn(text)))]);
}
