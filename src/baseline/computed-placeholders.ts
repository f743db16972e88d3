// Two replays show that a baseline is right for two values of a placeholder. That holds for all values only where a
// value is stored as it is, so the other uses are looked for.
import type { Migration } from '../migrations/migration.js';
import { lineOf, type Statement } from '../sql/script.js';
import { mentionsName, type Token, tokensOf } from '../sql/tokens.js';
import { notCarried, statementsOf } from './frozen-values.js';
import type { Tracers } from './placeholder-tracers.js';

export interface ComputedUse {
  name: string;
  file: string;
  statement: Statement;
  /** It is worked out when the migration runs. Otherwise it is part of a definition. */
  isEvaluated: boolean;
}

const EVALUATING = /^(INSERT|REPLACE|UPDATE|DELETE|MERGE|WITH|SELECT|SET|DO|CALL|BEGIN|IF|EXECUTE|PREPARE)$/;

/** Whether a token is a name, a whole item of VALUES, or all that SET assigns. */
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

/** `migrations` have been loaded with the tracers. */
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
 * Whether the proof says nothing about a use. Frozen columns are not compared, and a use that leaves no trace in the
 * baseline has decided something.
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
