// How `verify` shows its verdicts.

import type { RowChange } from '../sample-rows/row-changes.js';
import { markLine } from '../text/mark-line.js';
import { count, listed } from '../text/phrases.js';
import { describeExample, type RowExample } from '../text/row-example.js';
import type { RowWarning, Verdict } from '../verify/verdict.js';
import { oneLine, printable, type Terminal } from './terminal.js';

const FAULTS = {
  differs: 'its down leaves another schema',
  'down-failed': 'its down fails',
  'up-failed': 'its up fails',
  'up-failed-on-rows': 'its up fails on some rows',
  'loses-rows': 'its down does not bring the data back',
};

const WARNINGS: Record<RowWarning['kind'], string> = {
  'up-loses-data': 'its up loses data',
  'up-fails-on-rare-value': 'its up fails on a rare value',
  'down-fails-on-new-rows': 'its down fails on rows that the new schema allows',
};

const ALLOWED = { 'data-loss': 'loses data', 'fails-on-rows': 'fails on some rows' };
const MOST_CHANGES = 8;

export function isBad({ result }: Verdict): boolean {
  return result in FAULTS;
}

function messageLines(changes: readonly Pick<RowChange, 'message'>[]): string[] {
  return [
    ...changes.slice(0, MOST_CHANGES).map(({ message }) => oneLine(message)),
    ...(changes.length > MOST_CHANGES ? [`and ${changes.length - MOST_CHANGES} more`] : []),
  ];
}

function remedyLines(file: string, found: { example?: RowExample; mark?: string; samples?: string }): string[] {
  const { example, mark, samples } = found;
  return [
    ...(example ? [`Sample row: ${describeExample(example)}`] : []),
    ...(samples ? [`If your application never writes such a row, set \`${samples}\`.`] : []),
    ...(mark ? [`To accept this, add the line \`${markLine(file, mark)}\`.`] : []),
  ].map(oneLine);
}

/** The warnings about the up that explain why the data is not back after the down. */
function causesOf({ result, rows }: Verdict): RowWarning[] {
  const isLater = ({ table, column }: RowWarning): boolean =>
    Boolean(rows?.changes.some((change) => change.table === table && change.column === column));
  return result === 'loses-rows'
    ? (rows?.warnings ?? []).filter((warning) => warning.kind === 'up-loses-data' && isLater(warning))
    : [];
}

function faultLines(verdict: Verdict): string[] {
  const { file, result, differences, error, rows } = verdict;
  const causes = causesOf(verdict).length;
  const fault = FAULTS[result as keyof typeof FAULTS];
  const ofUp = `${WARNINGS['up-loses-data']}${causes < (rows?.changes.length ?? 0) ? `, and ${fault}` : ''}`;
  return [
    `${oneLine(file)}: ${causes > 0 ? ofUp : fault}`,
    ...differences.map(({ message }) => oneLine(message)),
    ...messageLines(rows?.changes ?? []),
    ...(error
      ? printable(error.message)
          .split('\n')
          .map((line) => line.replace(/(.)\1{40,}/gu, '$1$1$1…'))
      : []),
    ...(rows ? remedyLines(file, rows) : []),
  ];
}

function warningBlocks(verdict: Verdict): string[][] {
  const causes = causesOf(verdict);
  return Object.entries(WARNINGS).flatMap(([kind, title]) => {
    const found = (verdict.rows?.warnings ?? []).filter((each) => each.kind === kind && !causes.includes(each));
    const [first] = found;
    if (!first) return [];
    const mark = [...new Set(found.map((each) => each.mark))].join(', ').replace(/, (data-loss|fails-on-rows) /g, ', ');
    const remedies = remedyLines(verdict.file, { ...first, mark });
    return [[`${oneLine(verdict.file)}: ${title}`, ...messageLines(found), ...remedies]];
  });
}

function remarkOn({ rows }: Verdict): string {
  if (!rows?.unproven.length) return rows?.allowed ? ` (${ALLOWED[rows.allowed]}, as its mark allows)` : '';
  const { unproven, failedOnEveryRow } = rows;
  const unfilled = unproven.filter((name) => !failedOnEveryRow.includes(name));
  const reasons = [
    ...(failedOnEveryRow.length > 0 ? [`it failed on every sample row of ${listed(failedOnEveryRow)}`] : []),
    ...(unfilled.length > 0 ? [`no sample data was found for ${listed(unfilled)}`] : []),
  ];
  return ` (not proven on rows: ${oneLine(reasons.join(', and '))})`;
}

export function showVerdict(verdict: Verdict, terminal: Terminal): void {
  const { file, result, suggestion, rows } = verdict;
  const { paint } = terminal;
  const name = oneLine(file);
  const remark = remarkOn(verdict);
  const warnings = warningBlocks(verdict);
  if (isBad(verdict)) terminal.output(`${paint.red('✗')} ${faultLines(verdict).join('\n    ')}`);
  else if (result === 'breakpoint') {
    if (!suggestion) terminal.result(`${paint.magenta('·')} ${name} is a breakpoint${remark}`);
  } else if (warnings.length === 0 || remark !== '')
    terminal.result(`${rows?.unproven.length ? paint.yellow('?') : paint.green('✓')} ${name}${remark}`);
  for (const lines of warnings) terminal.output(`${paint.yellow('!')} ${lines.join('\n    ')}`);
  for (const note of messageLines(rows?.notes ?? []))
    terminal.result(paint.dim(`    By a trigger or ON UPDATE: ${note}`));
  if (!suggestion) return;
  const proposal =
    'down' in suggestion
      ? `This down undoes it:\n\n${printable(suggestion.down)}\n`
      : `No down is proposed: ${oneLine(suggestion.declined)}.`;
  terminal.output(`${paint.magenta('·')} ${name} is a breakpoint${remark}. ${proposal}`);
}

export function summaryOf(verdicts: readonly Verdict[]): string {
  const having = (test: (verdict: Verdict) => unknown): number => verdicts.filter(test).length;
  const passed = having(({ result }) => result === 'ok');
  const unproven = having(({ result, rows }) => result === 'ok' && rows?.unproven.length);
  const ok = `${passed - unproven} ok${unproven > 0 ? `, ${unproven} not proven on rows` : ''}`;
  const breakpoints = having(({ result }) => result === 'breakpoint');
  const results = `${count(verdicts.length, 'migration')}: ${ok}, ${count(breakpoints, 'breakpoint')}, ${having(isBad)} bad.`;
  const [ups, downs] = [having(({ rows }) => rows), having(({ rows }) => rows?.tried.includes('down'))];
  if (ups === 0) return results;
  const warned = having((verdict) => warningBlocks(verdict).length > 0);
  const tried = `Tried on sample rows: ${count(ups, 'up')} and ${count(downs, 'down')}.`;
  return `${tried}${warned > 0 ? ` ${count(warned, 'migration')} got a warning.` : ''}\n${results}`;
}
