import type { Config } from '../config/settings.js';
import type { Confirm } from '../run/commands/confirm.js';
import type { MigrationRun, RunResult } from '../run/execute/result.js';
import { count, listed } from '../text/phrases.js';
import { findingText } from './finding-text.js';
import type { Target, Task } from './invocation.js';
import { oneLine, printable, type Terminal } from './terminal.js';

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

/** What a protected database asks before anything is undone. */
export function beforeUndoing({ migrations }: RunResult, config: Config): string | false {
  const undone = migrations.filter(({ direction }) => direction === 'down').map(({ file }) => file);
  return config.protected && undone.length > 0 && `Roll back ${listed(undone)}?`;
}

/**
 * Gives the `confirm` option of a command that may run stored downs. Their SQL is in no file, so it is shown even with
 * --yes.
 */
export function showingPlan({ asking }: Target, terminal: Terminal): Confirm<RunResult> {
  return (plan) => {
    const { migrations } = plan;
    const undone = migrations.filter(({ direction }) => direction === 'down');
    if (undone.length === 0) return asking(beforeUndoing)(plan);
    const lines = migrations.map((each) =>
      each.stored
        ? previewOf(each, terminal.paintMessage).trimEnd()
        : terminal.paintMessage.dim(`-- ${oneLine(each.file)} (${each.direction}, as in its file)`),
    );
    terminal.message(`The plan:\n${lines.join('\n')}`);
    return asking(() => `Roll back ${listed(undone.map(({ file }) => file))}?`)(plan);
  };
}

/**
 * A command that runs migrations. It ends with the SQL of a dry run, or with a line that sums up what the events have
 * shown.
 */
export function runTask(nothing: string, perform: Task<RunResult>['perform']): Task<RunResult> {
  return {
    perform,
    summary: (result) => summarise(result, nothing),
    show(result, terminal) {
      const isPreview = result.dryRun && result.migrations.length > 0;
      if (isPreview) for (const migration of result.migrations) terminal.output(previewOf(migration, terminal.paint));
      for (const finding of result.findings ?? []) terminal.message(findingText(finding, terminal.paintMessage));
      terminal.result(isPreview ? terminal.paint.dim(`-- ${summarise(result, nothing)}`) : summarise(result, nothing));
    },
  };
}
