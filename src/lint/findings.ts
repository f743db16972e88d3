import { ABOUT_BLOCKING, type Finding, RULES } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { ENGINES } from '../engines/engines.js';
import { allowedFor, OTHER_MARKS } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { EngineName } from '../sql/dialect.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { errorAt, locateIn, type Statement } from '../sql/script.js';
import { transactionObstacle } from '../sql/transactions.js';
import { didYouMean } from '../text/nearest.js';
import { ScriptJudge } from './statement-rules.js';

/** The rules that comments accept for this statement. */
function allowedRules(statement: Statement, previous: Statement | undefined): string[] {
  const marks = allowedFor(statement, previous);
  const allowed = [...marks, ...(marks.includes('blocking') ? ABOUT_BLOCKING : [])].filter(
    (name) => !OTHER_MARKS.some((mark) => mark === name),
  );
  const unknown = allowed.find((rule) => !Object.hasOwn(RULES, rule));
  if (unknown)
    throw errorAt(
      'MIGRATION_INVALID',
      statement,
      `there is no lint rule "${unknown}" to allow.`,
      didYouMean(unknown, [...Object.keys(RULES), ...OTHER_MARKS]) ??
        `The rules are: ${Object.keys(RULES).join(', ')}.`,
    );
  return allowed;
}

/** What in a migration's up would hurt a live system. Code cannot be read ahead, so it has no findings. */
export function findingsOf({ id, up }: Migration, engine: EngineName, { lint }: Config): Finding[] {
  const statements = up.kind === 'sql' ? up.statements : [];
  const judge = new ScriptJudge(
    ENGINES[engine].hazards,
    statements,
    up.transaction && !transactionObstacle(statements, DIALECTS[engine]),
  );
  return statements.flatMap((statement, i) => {
    const hits = judge.judge(statement);
    const allowed = hits.length > 0 ? allowedRules(statement, statements[i - 1]) : [];
    return hits.flatMap(({ rule, message, position, isOnlyWarning }) => {
      const set = lint?.[rule] ?? RULES[rule];
      const severity = isOnlyWarning && set === 'error' ? 'warning' : set;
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
