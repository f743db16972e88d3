// The findings about single statements: what `lint` reads in them, and what `rehearse` has seen them block.
import { ABOUT_BLOCKING } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { findingOf, hitsIn, type StatementHit } from '../lint/findings.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { Sighting } from '../rehearse/rehearsal.js';
import { lineOf, type Statement } from '../sql/script.js';
import { acceptLine, type CheckFinding, graded } from './finding.js';

/** A statement of an up, with its line. */
export interface Ran {
  statement: Statement;
  line: number | null;
}

/** A hit of one of lint's rules. It has no finding if a mark accepts it or its rule is off. */
export interface Linted extends StatementHit {
  finding?: CheckFinding;
}

const BEFORE_IT = 'on the line before the statement';

function acceptStatementLine({ file }: Migration, mark: string): string {
  return /\.[cm]?[jt]s$/.test(file) ? acceptLine(file, mark) : acceptLine(file, mark, BEFORE_IT);
}

/** The statements of the up: those in its file, or for code those that it has sent, without rows or on them. */
export function statementsOf(
  { up }: Migration,
  sightings: readonly Sighting[] = [],
  onRows: readonly Statement[] = [],
): Ran[] {
  if (up.kind === 'sql')
    return up.statements.map((statement) => ({
      statement,
      // Counting lines for every statement of a dump would be slow.
      get line() {
        return lineOf(statement) ?? null;
      },
    }));
  const sent = sightings.flatMap(({ statement, line }) => (statement ? { statement: { ...statement }, line } : []));
  const texts = new Set(sent.map(({ statement }) => statement.text));
  const further = onRows.filter(({ text }) => !texts.has(text) && texts.add(text));
  return [...sent, ...further.map((statement) => ({ statement, line: null }))];
}

export function linted(migration: Migration, ran: readonly Ran[], config: Config): Linted[] {
  const statements = ran.map(({ statement }) => statement);
  return hitsIn(migration, statements, config.connection.engine).map((hit) => {
    const finding = findingOf(migration, hit, config);
    if (!finding) return hit;
    const line = migration.up.kind === 'sql' ? finding.line : (ran[statements.indexOf(hit.statement)]?.line ?? null);
    const message = `${finding.message}\n${acceptStatementLine(migration, hit.rule)}`;
    return { ...hit, finding: { ...finding, line, message } };
  });
}

export function isGuess({ rule }: Linted): boolean {
  return ABOUT_BLOCKING.includes(rule);
}

/** A mark or a severity that the user has given to lint's guess for the statement holds for what was seen too. */
export function blockingFindings(
  migration: Migration,
  { statement, line, effects }: Sighting,
  hits: readonly Linted[],
  config: Config,
): CheckFinding[] {
  const blocking = effects.filter(({ fails }) => fails);
  if (!statement || blocking.length === 0) return [];
  const own = hits.filter((hit) => hit.statement.text === statement.text);
  const guesses = own.filter(isGuess);
  if (guesses.some(({ rule }) => accepts(migration, rule, statement))) return [];
  // A statement that has to be changed or accepted anyway gets no second finding.
  if (own.some((hit) => hit.finding && !isGuess(hit) && hit.rule !== 'mixed-schema-and-data')) return [];
  const set = guesses.map(({ rule }) => config.lint?.[rule]);
  const severity = set.includes('error')
    ? 'error'
    : set.length > 0 && set.every((each) => each === 'off')
      ? 'off'
      : undefined;
  const isOnline = blocking.every(({ online }) => online);
  const safeWay = guesses[0]?.message.replace(/^.*?\. /, '').replace(/, or (use )?`commit --online`/, '');
  const lines = [
    `It ${blocking.map(({ message }) => message).join(', and ')}. \`commit --online\` ${isOnline ? 'avoids' : 'does not avoid'} that.`,
    ...(safeWay ? [safeWay] : []),
    acceptStatementLine(migration, 'blocking'),
  ];
  return graded({ id: migration.id, file: statement.script.file, line, rule: 'blocking', severity, lines }, config);
}
