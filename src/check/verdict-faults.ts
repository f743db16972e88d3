// Turns what `verify` says of one migration into faults.
import type { RuleName } from '../config/lint-rules.js';
import { TAKE_NAMES } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { lineOf } from '../sql/script.js';
import { mentionsName } from '../sql/tokens.js';
import { describeExample, type RowExample } from '../text/row-example.js';
import { subjectOf } from '../verify/row-marks.js';
import type { RowWarning, Verdict } from '../verify/verdict.js';
import { acceptLine, countMarks, type Fault } from './finding.js';
import type { Ran } from './statement-findings.js';

type Place = Pick<Fault, 'file' | 'line'>;

interface Seen {
  ran: readonly Ran[];
  upFile: string;
  /** The tables and columns that the up drops in a way that lint cannot read, as in a rebuild or a block. */
  dropped: readonly RowChange[];
}

const MOST_LISTED = 5;

const WARNED: [RowWarning['kind'], RuleName, string][] = [
  ['up-fails-on-rare-value', 'fails-on-rare-value', 'Its up fails on a rare value'],
  ['down-fails-on-new-rows', 'down-fails-on-new-rows', 'Its down fails on a row that the new schema allows'],
];

export function listOf(items: readonly { message: string }[]): string {
  const rest = items.length > MOST_LISTED ? `; and ${items.length - MOST_LISTED} more` : '';
  return `${items
    .slice(0, MOST_LISTED)
    .map(({ message }) => message)
    .join('; ')}${rest}.`;
}

/** Whether a statement names a table, whose label may start with its schema. */
export function namesTable(text: string, label: string): boolean {
  return mentionsName(text, label.slice(label.indexOf('.') + 1));
}

/** The statement of the up that is most likely the cause of a change to rows. */
function placeOfChange(ran: readonly Ran[], { table, column }: RowChange, fallback: Place): Place {
  const onTable = ran.filter(({ statement }) => namesTable(statement.text, table));
  const writing = [...onTable, ...ran].filter(({ statement }) => statement.verb !== 'CREATE');
  const cause =
    onTable.findLast(({ statement }) => column !== undefined && mentionsName(statement.text, column)) ??
    onTable.find((each) => writing.includes(each)) ??
    writing.find(({ statement }) => /^(DELETE|DROP|TRUNCATE)$/.test(statement.verb)) ??
    writing[0];
  return cause ? { file: cause.statement.script.file, line: cause.line } : fallback;
}

function placeOfDown({ down }: Migration, fallback: Place): Place {
  const [first] = down?.kind === 'sql' ? down.statements : [];
  return first ? { file: first.script.file, line: lineOf(first) } : fallback;
}

function remedies(file: string, found: { example?: RowExample; samples?: string; mark: string }): string[] {
  return [
    ...(found.example ? [`Sample row: ${describeExample(found.example)}`] : []),
    ...(found.samples ? [`If your application never writes such a row, set \`${found.samples}\`.`] : []),
    acceptLine(file, found.mark),
  ];
}

/** What the up loses by itself and what the down does not bring back are one fault, since the cause is in the up. */
function lossFaults(
  { id, file, rows }: Verdict,
  { ran, dropped }: Seen,
  isExplained: (change: RowChange) => boolean,
  fallback: Place,
): Fault[] {
  const unexplained = (changes: readonly RowChange[]): RowChange[] => changes.filter((each) => !isExplained(each));
  const unasked = (rows?.warnings.filter(({ kind }) => kind === 'up-loses-data') as RowChange[]) ?? [];
  const afterDown = unexplained(rows?.mark?.startsWith('data-loss') ? rows.changes : []);
  // Where a down brings back what the up has dropped, the up has kept it elsewhere.
  const byUp = unexplained([...unasked, ...(rows?.tried.includes('down') ? [] : dropped)]);
  const byDown = afterDown.filter((change) => !byUp.some((each) => subjectOf(each) === subjectOf(change)));
  const all = [...byUp, ...byDown];
  const [first] = all;
  if (!first) return [];
  const lines = [
    ...(byUp.length > 0 ? [`Its up loses data: ${listOf(byUp)}`] : []),
    ...(byDown.length > 0 ? [`Its down does not bring the data back: ${listOf(byDown)}`] : []),
    ...remedies(file, { example: first.example, mark: `data-loss ${[...new Set(all.map(subjectOf))].join(', ')}` }),
  ];
  return [{ id, ...placeOfChange(ran, first, fallback), rule: 'data-loss', lines }];
}

function resultFaults(migration: Migration, verdict: Verdict, fallback: Place): Fault[] {
  const { id, file, result, error, differences, rows } = verdict;
  const failure = { id, file: error?.file ?? fallback.file, line: error?.line };
  const said = error?.message.split('\n') ?? [];
  const onRows = (mark: string): string[] => remedies(file, { ...rows, mark: rows?.mark ?? mark });
  switch (result) {
    case 'up-failed':
      return [{ ...failure, rule: result, lines: [...said, 'Mend it: no new database gets past it.'] }];
    case 'down-failed':
      return [{ ...failure, rule: result, lines: ['Its down fails.', ...said, ...onRows(result)] }];
    case 'up-failed-on-rows': {
      const lines = ['Its up fails on some rows.', ...said, ...onRows('fails-on-rows')];
      return [{ ...failure, rule: 'fails-on-rows', lines }];
    }
    case 'differs': {
      const lines = [`Its down leaves another schema: ${listOf(differences)}`, acceptLine(file, 'down-differs')];
      return [{ id, ...placeOfDown(migration, fallback), rule: 'down-differs', lines }];
    }
    default:
      return [];
  }
}

/** `isExplained` says whether a finding on one of the statements is about the same loss. */
export function verdictFaults(
  migration: Migration,
  verdict: Verdict,
  seen: Seen,
  isExplained: (change: RowChange) => boolean,
): Fault[] {
  const { id, file, rows } = verdict;
  const { ran, upFile } = seen;
  const whole = { file: upFile };
  const warned = WARNED.flatMap(([kind, rule, title]): Fault[] => {
    const found = rows?.warnings.find((each) => each.kind === kind);
    if (!found) return [];
    const place =
      kind === 'down-fails-on-new-rows' || !found.table
        ? placeOfDown(migration, whole)
        : placeOfChange(ran, found as RowChange, whole);
    return [
      { id, ...place, rule, lines: [`${title}: ${found.message}.`, ...remedies(file, { ...found, mark: rule })] },
    ];
  });
  // `verify` has applied the marks that name tables and columns.
  const isAccepted = ({ rule }: Fault): boolean => !TAKE_NAMES.includes(rule) && countMarks(migration, rule) > 0;
  return [
    ...resultFaults(migration, verdict, whole),
    ...lossFaults(verdict, seen, isExplained, whole),
    ...warned,
  ].filter((fault) => !isAccepted(fault));
}
