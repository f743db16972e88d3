import type { Config } from '../config/settings.js';
import type { WithCaution } from '../run/commands/caution.js';
import type { Confirm } from '../run/commands/confirm.js';
import type { MigrationRun, RunResult } from '../run/execute/result.js';
import type { Loss } from '../run/plan/losses.js';
import { count, listed } from '../text/phrases.js';
import { findingText } from './finding-text.js';
import type { Target, Task } from './invocation.js';
import { oneLine, printable, type Terminal } from './terminal.js';
import { wrapText } from './wrap.js';

function previewOf(
  { file, direction, ran, code, stored, statements = [] }: MigrationRun,
  paint: Terminal['paint'],
): string {
  const note = !ran
    ? direction === 'up'
      ? 'Recorded without running.'
      : 'Only its record is removed.'
    : code && 'Code: its queries are known only when it runs.';
  const comments = [`${oneLine(file)} (${stored ? 'stored ' : ''}${direction})`, note]
    .filter(Boolean)
    .map((text) => paint.dim(`-- ${text}`));
  return [...comments, ...statements.map((statement) => `${printable(statement)};`), ''].join('\n');
}

function summarise({ dryRun, group, migrations }: RunResult, nothing: string): string {
  if (migrations.length === 0) return nothing;
  if (dryRun)
    return `Dry run of ${count(new Set(migrations.map(({ id }) => id)).size, 'migration')}. Nothing was changed.`;
  const sentence = (direction: string, ran: boolean, say: (some: string) => string): string[] => {
    const n = migrations.filter((migration) => migration.direction === direction && migration.ran === ran).length;
    return n > 0 ? [say(count(n, 'migration'))] : [];
  };
  return [
    ...sentence('down', true, (some) => `Rolled back ${some}.`),
    ...sentence('down', false, (some) => `Removed only the record of ${some}.`),
    ...sentence('up', true, (some) => `Committed ${some}${group === null ? '' : ` as group ${group}`}.`),
    ...sentence('up', false, (some) => `Marked ${some} as committed.`),
  ].join(' ');
}

function lossText({ file, table, column, rows, isAtLeast }: Loss): string {
  if (table === undefined) return `  ${file} is code, so what it drops is not known.`;
  const amount = rows === undefined ? 'its rows' : `${isAtLeast ? 'at least ' : ''}${count(rows, 'row')}`;
  return column === undefined
    ? `  ${file} drops or empties ${table}, with ${amount}.`
    : `  ${file} drops ${table}.${column}, which has a value in ${amount}.`;
}

function rollBackQuestion({ migrations, caution }: RunResult & WithCaution): string {
  const undone = migrations.filter(({ direction }) => direction === 'down').map(({ file }) => file);
  const losses = (caution?.losses ?? []).map((loss) => oneLine(lossText(loss)));
  return [...(losses.length > 0 ? ['This loses data:', ...losses] : []), `Roll back ${listed(undone)}?`].join('\n');
}

/** The question before anything is undone on a protected database, or before data is lost. */
export function beforeUndoing(plan: RunResult & WithCaution, config: Config): string | false {
  const undoes = plan.migrations.some(({ direction }) => direction === 'down');
  return undoes && (config.protected || Boolean(plan.caution?.losses?.length)) && rollBackQuestion(plan);
}

/**
 * Gives the `confirm` option of a command that chooses its own downs, or may run stored ones. Nobody has named that SQL,
 * so it is shown even with --yes.
 */
export function showingPlan({ asking }: Target, terminal: Terminal): Confirm<RunResult> {
  return (plan) => {
    const { migrations } = plan;
    if (!migrations.some(({ direction }) => direction === 'down')) return true;
    const lines = migrations.map((each) =>
      each.direction === 'down'
        ? previewOf(each, terminal.paintMessage).trimEnd()
        : terminal.paintMessage.dim(`-- ${oneLine(each.file)} (up, as in its file)`),
    );
    terminal.message(`The plan:\n${lines.join('\n')}`);
    return asking(rollBackQuestion)(plan);
  };
}

/**
 * A command that runs migrations. It ends with the SQL of a dry run, or with a line that sums up what the events have
 * shown.
 */
export function runTask<T extends RunResult>(
  nothing: string | ((result: T) => string),
  perform: Task<T>['perform'],
): Task<T> {
  const summary = (result: T): string => summarise(result, typeof nothing === 'string' ? nothing : nothing(result));
  return {
    perform,
    summary,
    show(result, terminal) {
      const isPreview = result.dryRun && result.migrations.length > 0;
      if (isPreview) for (const migration of result.migrations) terminal.output(previewOf(migration, terminal.paint));
      for (const finding of result.findings ?? [])
        terminal.message(wrapText(findingText(finding, terminal.paintMessage), terminal.messageWidth));
      terminal.result(isPreview ? terminal.paint.dim(`-- ${summary(result)}`) : summary(result));
    },
  };
}
