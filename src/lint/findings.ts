import { type Finding, RULES } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { ENGINES } from '../engines/engines.js';
import type { Migration } from '../migrations/migration.js';
import type { EngineName } from '../sql/dialect.js';
import { Lexer } from '../sql/lexer.js';
import { errorAt, locateIn, type Statement } from '../sql/script.js';
import { didYouMean } from '../text/nearest.js';
import { startsLine } from '../text/position.js';
import { ScriptJudge } from './statement-rules.js';

const ALLOW = /^--\s*migrate\s*:\s*allow\s+([\w-]+(?:\s*,\s*[\w-]+)*)/i;

/** The rules that comments accept, on lines of their own between the previous statement and this one's end. */
function allowedFor(statement: Statement, previous: Statement | undefined): string[] {
  const { script, offset, text, rules } = statement;
  const from = previous ? previous.offset + previous.text.length + (previous.data?.length ?? 0) : 0;
  const lexer = new Lexer(script.text.slice(0, offset + text.length), rules);
  const allowed: string[] = [];
  lexer.end = from;
  for (let kind = lexer.next(); kind; kind = lexer.next()) {
    const names =
      kind === 'comment' && (lexer.start > offset || startsLine(script.text, lexer.start))
        ? ALLOW.exec(lexer.token)?.[1]
        : undefined;
    allowed.push(...(names?.toLowerCase().split(/\s*,\s*/) ?? []));
  }
  const unknown = allowed.find((rule) => !Object.hasOwn(RULES, rule));
  if (unknown)
    throw errorAt(
      'MIGRATION_INVALID',
      statement,
      `there is no lint rule "${unknown}" to allow.`,
      didYouMean(unknown, Object.keys(RULES)) ?? `The rules are: ${Object.keys(RULES).join(', ')}.`,
    );
  return allowed;
}

/** What in a migration's up would hurt a live system. Code cannot be read ahead, so it has no findings. */
export function findingsOf({ id, up }: Migration, engine: EngineName, { lint }: Config): Finding[] {
  const statements = up.kind === 'sql' ? up.statements : [];
  const judge = new ScriptJudge(ENGINES[engine].hazards, statements);
  return statements.flatMap((statement, i) => {
    const hits = judge.judge(statement);
    const allowed = hits.length > 0 ? allowedFor(statement, statements[i - 1]) : [];
    return hits.flatMap(({ rule, message, position }) => {
      const severity = lint?.[rule] ?? RULES[rule];
      if (severity === 'off' || allowed.includes(rule)) return [];
      return {
        id,
        file: statement.script.file,
        line: locateIn(statement, position).line ?? null,
        rule,
        severity,
        message,
      };
    });
  });
}
