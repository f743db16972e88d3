// What `check` has found, and how marks and the `lint` setting turn that into findings.
import { RULES, type RuleName, type Severity } from '../config/lint-rules.js';
import type { Config } from '../config/settings.js';
import { marksIn } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import { markLine } from '../text/mark-line.js';

export interface CheckFinding {
  /** Null for the schema file and the schema dump. */
  id: string | null;
  /** It is relative to the migrations folder, or to the working folder where `id` is null. */
  file: string;
  line: number | null;
  rule: string;
  severity: 'error' | 'warning';
  /** The reason, and on further lines the mend and the mark that accepts it. */
  message: string;
}

export interface Fault extends Pick<CheckFinding, 'id' | 'file'> {
  line?: number | null;
  rule: RuleName;
  /** Takes the place of the rule's usual severity. A severity that the user has set for the rule still comes first. */
  severity?: Severity;
  lines: readonly string[];
}

export function countMarks(migration: Migration, rule: RuleName): number {
  return marksIn(migration).filter(({ name }) => name === rule).length;
}

/** `where` completes "add this line …". */
export function acceptLine(file: string, mark: string, where = 'to the file'): string {
  return `To accept it, add \`${markLine(file, mark)}\` ${where}.`;
}

/** Gives nothing if the rule is off. */
export function graded({ id, file, line = null, rule, lines, ...fault }: Fault, { lint }: Config): CheckFinding[] {
  const severity = lint?.[rule] ?? fault.severity ?? RULES[rule];
  return severity === 'off' ? [] : [{ id, file, line, rule, severity, message: lines.join('\n') }];
}

/** For a fault of the branch as a whole, which a mark in any of the migrations that it adds or changes accepts. */
export function unlessMarked(fault: Fault, judged: readonly Migration[]): Fault[] {
  if (judged.some((migration) => countMarks(migration, fault.rule) > 0)) return [];
  const last = judged.at(-1);
  const remedy = last
    ? acceptLine(last.file, fault.rule, `to ${last.file}`)
    : `To accept it, set \`lint: { '${fault.rule}': 'off' }\`.`;
  return [{ ...fault, lines: [...fault.lines, remedy] }];
}
