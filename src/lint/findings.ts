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
import type { Hit } from './hit.js';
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

/** A hit of a rule, before marks and settings have had their say. */
export interface StatementHit extends Hit {
  statement: Statement;
}

/** What would hurt a live system in these statements of a migration's up. For code, they are those that it has sent. */
export function hitsIn(migration: Migration, statements: readonly Statement[], engine: EngineName): StatementHit[] {
  const isOneTransaction = migration.up.transaction && !transactionObstacle(statements, DIALECTS[engine]);
  const judge = new ScriptJudge(ENGINES[engine].hazards, statements, isOneTransaction);
  return statements.flatMap((statement) => {
    const hits = judge.judge(statement);
    if (hits.length > 0) assertKnownMarks(migration, statement);
    return hits.map((hit) => ({ ...hit, statement }));
  });
}

/** Gives nothing for a hit that a mark accepts, or whose rule is off. */
export function findingOf(migration: Migration, hit: StatementHit, { lint }: Config): Finding | undefined {
  const { rule, message, position, isOnlyWarning, statement } = hit;
  const set = lint?.[rule] ?? RULES[rule];
  const severity = isOnlyWarning && set === 'error' ? 'warning' : set;
  if (severity === 'off' || accepts(migration, rule, statement)) return undefined;
  const line = locateIn(statement, position).line ?? null;
  return { id: migration.id, file: statement.script.file, line, rule, severity, message };
}

/** Code cannot be read ahead, so it has no findings. */
export function findingsOf(migration: Migration, engine: EngineName, config: Config): Finding[] {
  const { up } = migration;
  const hits = hitsIn(migration, up.kind === 'sql' ? up.statements : [], engine);
  return hits.flatMap((hit) => findingOf(migration, hit, config) ?? []);
}
