import type { ProjectOutcome } from '../projects.js';
import { count } from '../text/phrases.js';
import { EXIT_CODES } from './exit-codes.js';
import { errorJson, renderError } from './render-error.js';
import { cell, renderTable } from './table.js';
import { oneLine, type Terminal } from './terminal.js';

interface Judge<T> {
  found?(result: T): boolean;
  summary?(result: T): string;
}

/** Ends a run with --all: each failure in full, then a row a project. Gives the JSON document and the exit code. */
export function showProjects<T>(
  projects: readonly ProjectOutcome<T>[],
  { found, summary }: Judge<T>,
  terminal: Terminal,
): [object, number] {
  const { paint } = terminal;
  const exits = projects.map(({ error, result }) =>
    error ? EXIT_CODES[error.code] : result && found?.(result) ? EXIT_CODES.CHECK : 0,
  );
  for (const { name, error } of projects) {
    if (error) terminal.message(renderError(error, terminal, `[${oneLine(name)}] `));
  }
  const rows = projects.map(({ name, error, result, skipped }, i) => {
    const verdict = skipped
      ? cell('skipped', paint.yellow)
      : exits[i]
        ? cell(error ? 'failed' : 'found', paint.red)
        : cell('ok', paint.green);
    return [cell(name), verdict, cell(error?.message.split('\n')[0] ?? (result ? (summary?.(result) ?? '') : ''))];
  });
  const outcomes = projects.map((project, i) => ({
    ...project,
    ok: project.ok && exits[i] === 0,
    error: project.error && errorJson(project.error),
  }));
  if (rows.length > 0)
    terminal.result(
      renderTable(
        [{ title: 'Project', foldsTo: 20 }, { title: 'Result' }, { title: 'Details', foldsTo: 20 }],
        rows,
        terminal,
      ),
    );
  terminal.result(`\n${outcomes.filter(({ ok }) => ok).length} of ${count(projects.length, 'project')} ok.`);
  const failures = exits.filter((exit) => exit > 0);
  return [{ projects: outcomes }, failures.length > 0 ? failures.reduce((a, b) => Math.min(a, b)) : 0];
}
