import type { Finding } from '../../config/lint-rules.js';
import { type Substitution, sqlOfPart } from '../../engines/parts.js';
import { hidePasswords } from '../../sql/passwords.js';
import type { SqlText } from '../../sql/tokens.js';
import { type Step, statementsOf } from '../plan/step.js';

export interface MigrationRun {
  id: string;
  file: string;
  direction: 'up' | 'down';
  durationMs: number;
  /** This is false when only the history changed, as for a marked migration or a forced breakpoint. */
  ran: boolean;
  /** In a dry run, the SQL that would be sent. Code has none to show, and is marked `code`. */
  statements?: string[];
  code?: true;
  /** The down is the one that the history has stored. */
  stored?: true;
}

export interface RunResult {
  dryRun: boolean;
  /** The group that was committed or undone; null when there was nothing to do. */
  group: number | null;
  migrations: MigrationRun[];
  /** In a dry run, what `lint` finds in the ups. */
  findings?: Finding[];
  /** In the plan of a first commit, the tables with rows that it would drop or empty. */
  endangered?: string[];
}

export type StepOutcome = Pick<MigrationRun, 'durationMs' | 'ran'>;

export function summary({ entry, direction, isStored }: Step, outcome: StepOutcome): MigrationRun {
  return { id: entry.id, file: entry.name, direction, ...outcome, ...(isStored && { stored: true }) };
}

/** The SQL that a step will send. */
function sqlOf(step: Step): SqlText[] {
  const { substitutions = [], resume } = step;
  const stored = resume?.parts && {
    first: resume.done,
    last: (resume.doubt ?? 0) - 1,
    parts: resume.parts.plan.slice(resume.parts.done),
  };
  const all: Substitution[] = stored ? [stored, ...substitutions] : [...substitutions];
  return statementsOf(step).flatMap((statement, i): SqlText[] => {
    const substitution = all.find(({ first, last }) => first <= i && i <= last);
    if (i < (resume?.done ?? 0) || (substitution && substitution.first < i)) return [];
    if (!substitution || substitution.decide) return [statement];
    return (substitution.sendAs ? [substitution.sendAs] : substitution.parts.flatMap(sqlOfPart)).map((text) => ({
      text,
      rules: statement.rules,
    }));
  });
}

/** What a dry run says of a step. */
export function preview(step: Step): MigrationRun {
  const statements = sqlOf(step).map(hidePasswords);
  const run = summary(step, { durationMs: 0, ran: step.action !== undefined });
  return { ...run, statements, ...(step.action?.kind === 'code' && { code: true }) };
}
