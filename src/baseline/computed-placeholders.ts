// A squash checks its baseline with two values of each placeholder. That proves it for all values only if the value is
// stored unchanged, so this file finds the statements that compute something from a placeholder.
import type { Migration } from '../migrations/migration.js';
import { lineOf, type Statement } from '../sql/script.js';
import { mentionsName, type Token, tokensOf } from '../sql/tokens.js';
import { notCarried, statementsOf } from './frozen-values.js';
import type { Tracers } from './placeholder-tracers.js';

export interface ComputedUse {
  name: string;
  file: string;
  statement: Statement;
  /** Whether the expression is evaluated when the migration runs, as opposed to being stored in a definition. */
  isEvaluated: boolean;
}

const EVALUATING = /^(INSERT|REPLACE|UPDATE|DELETE|MERGE|WITH|SELECT|SET|DO|CALL|BEGIN|IF|EXECUTE|PREPARE)$/;

/**
 * Whether a token's value is used unchanged: as a name, as a whole item of VALUES, or as the whole value that SET
 * assigns.
 */
function isUsedVerbatim(tokens: readonly Token[], at: number): boolean {
  const key = (i: number): string => tokens[i]?.key ?? '';
  if (tokens[at]?.kind === 'word' || tokens[at]?.kind === 'name') return true;
  if (key(at - 1) === '=') return /^(SET|,)$/.test(key(at - 3)) && /^(,|WHERE|)$/.test(key(at + 1));
  if (!/^[(,]$/.test(key(at - 1)) || !/^[),]$/.test(key(at + 1))) return false;
  const open: number[] = [];
  for (let i = 0; i < at; i++)
    if (key(i) === '(') open.push(i);
    else if (key(i) === ')') open.pop();
  return open.length === 1 && /^(VALUES?|,)$/.test(key((open[0] as number) - 1));
}

/** Finds the statements that compute with a placeholder. `migrations` must have been loaded with the tracer values. */
export function computedUses(migrations: readonly Migration[], { chosen }: Tracers): ComputedUse[] {
  const outside = new Set(notCarried(statementsOf(migrations)).map(({ statement }) => statement));
  return migrations.flatMap(({ up, file }) =>
    (up.kind === 'sql' ? up.statements : []).flatMap((statement) =>
      chosen
        .filter(({ value, isTraceable }) => isTraceable && statement.text.includes(value) && !outside.has(statement))
        .filter(({ value }) =>
          tokensOf(statement).some(({ text }, i, tokens) => text.includes(value) && !isUsedVerbatim(tokens, i)),
        )
        .map(({ name }) => ({ name, file, statement, isEvaluated: EVALUATING.test(statement.verb) })),
    ),
  );
}

/**
 * Whether comparing the replays cannot vouch for this use. That is so if it may write to a frozen column, since those
 * are not compared. It is also so if it was evaluated and the placeholder is absent from the baseline, since the value
 * may then have decided a condition.
 */
export function isUnproven({ name, statement, isEvaluated }: ComputedUse, sql: string, frozen: string[]): boolean {
  const mayReachAny = /^(DO|CALL|SET)\b|\b(FUNCTION|PROCEDURE|TRIGGER)\b/i.test(statement.text);
  const mayBeFrozen = frozen.some(
    (column) => mayReachAny || mentionsName(statement.text, column.split('.').at(-2) ?? ''),
  );
  return mayBeFrozen || (isEvaluated && !sql.includes(`\${${name}}`));
}

export function noteOn({ name, file, statement }: ComputedUse): string {
  const place = `${file}${lineOf(statement) ? `, line ${lineOf(statement)}` : ''}`;
  return `${place} computes with \${${name}}. Check that the baseline is right for its value in every environment.`;
}
