import type { MigrationRun, RunResult } from '../run/execute.js';
import { count } from '../text/phrases.js';
import { oneLine, printable, type Terminal } from './terminal.js';

function previewOf({ file, direction, ran, code, statements = [] }: MigrationRun, { paint }: Terminal): string {
  const note = !ran
    ? direction === 'up'
      ? 'Recorded without running.'
      : 'Only its record is removed.'
    : code && 'Code: its queries are known only when it runs.';
  const comments = [`${oneLine(file)} (${direction})`, note].filter(Boolean).map((text) => paint.dim(`-- ${text}`));
  return [...comments, ...statements.map((statement) => `${printable(statement)};`), ''].join('\n');
}

/** Ends a command that runs migrations: the SQL of a dry run, or one line that sums up what the events have shown. */
export function showRun(
  { dryRun, migrations }: RunResult,
  terminal: Terminal,
  words: { nothing: string; summary: string },
): undefined {
  if (migrations.length === 0) terminal.result(words.nothing);
  else if (!dryRun) terminal.result(words.summary);
  else {
    for (const migration of migrations) terminal.output(previewOf(migration, terminal));
    terminal.result(
      terminal.paint.dim(
        `-- Dry run of ${count(new Set(migrations.map(({ id }) => id)).size, 'migration')}. Nothing was changed.`,
      ),
    );
  }
}
