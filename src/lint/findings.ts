import { type Finding, RULES } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { ENGINES } from '../engines/engines.js';
import { accepts, commentMarks, MARK_NAMES } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { EngineName } from '../sql/dialect.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { errorAt, locateIn, type Statement } from '../sql/script.js';
import { transactionObstacle } from '../sql/transactions.js';
import { didYouMean } from '../text/nearest.js';
import { ScriptJudge } from './statement-rules.js';

/** Only comments are checked, since a module may export `allow` for its own use. */
function assertKnownMarks(migration: Migration, statement: Statement): void {
  const unknown = commentMarks(migration, statement).find((name) => !MARK_NAMES.includes(name));
  if (unknown)
    throw errorAt(
      'MIGRATION_INVALID',
      statement,
      `there is no lint rule "${unknown}" to allow.`,
      didYouMean(unknown, MARK_NAMES) ?? `The rules are: ${Object.keys(RULES).join(', ')}.`,
    );
}

/** What in a migration's up would hurt a live system. Code cannot be read ahead, so it has no findings. */
export function findingsOf(migration: Migration, engine: EngineName, { lint }: Config): Finding[] {
  const { id, up } = migration;
  const statements = up.kind === 'sql' ? up.statements : [];
  const judge = new ScriptJudge(
    ENGINES[engine].hazards,
    statements,
    up.transaction && !transactionObstacle(statements, DIALECTS[engine]),
  );
  return statements.flatMap((statement) => {
    const hits = judge.judge(statement);
    if (hits.length > 0) assertKnownMarks(migration, statement);
    return hits.flatMap(({ rule, message, position, isOnlyWarning }) => {
      const set = lint?.[rule] ?? RULES[rule];
      const severity = isOnlyWarning && set === 'error' ? 'warning' : set;
      if (severity === 'off' || accepts(migration, rule, statement)) return [];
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
