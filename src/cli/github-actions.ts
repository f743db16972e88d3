// What `check` adds in GitHub Actions: annotations, and a table in the job's summary.
import { appendFileSync } from 'node:fs';
import type { CheckFinding } from '../check/finding.js';
import { printable } from './terminal.js';

/** A finding, with its file's path from the root of the repository. */
export interface Annotation extends CheckFinding {
  path: string;
}

/**
 * The runner obeys a line that starts with `::`, and `##[` anywhere in a line. The escape that breaks the second leaves
 * a JSON document's value as it is.
 */
function withoutCommands(text: string): string {
  return text.replace(/^([\s\u0085]*):(?=:)/gm, '$1: ').replaceAll('##[', '#\\u0023[');
}

function escaped(text: string, special: RegExp): string {
  return withoutCommands(printable(text)).replace(special, encodeURIComponent);
}

function annotationLine({ severity, path, line, rule, message }: Annotation): string {
  const properties = [`file=${escaped(path, /[%\n:,]/g)}`, ...(line ? [`line=${line}`] : []), `title=${rule}`];
  return `::${severity} ${properties.join(',')}::${escaped(message, /[%\n]/g)}\n`;
}

/**
 * Until `release` is called, nothing that is written to standard output or standard error can act as a workflow
 * command, except what goes through `annotate`.
 */
export function guardOutput(): { annotate(found: Annotation, to: 'stdout' | 'stderr'): void; release(): void } {
  const unguarded = { stdout: process.stdout.write, stderr: process.stderr.write };
  for (const name of ['stdout', 'stderr'] as const)
    process[name].write = (chunk: string | Uint8Array, ...rest: never[]): boolean =>
      unguarded[name].call(process[name], withoutCommands(Buffer.from(chunk).toString()), ...rest);
  return {
    // The line break ends a line that a migration's code may have left open.
    annotate: (found, to) => unguarded[to].call(process[to], `\n${annotationLine(found)}`),
    release() {
      for (const name of ['stdout', 'stderr'] as const) process[name].write = unguarded[name];
    },
  };
}

/** Text with nothing in it that Markdown or HTML would obey. */
function plainText(text: string): string {
  return printable(text)
    .replace(/[&<>|\\`*_[\]~$@#!]|:(?=[/\w])|(?<=www)\./gi, (char) => `&#${char.charCodeAt(0)};`)
    .replaceAll('\n', '<br>');
}

export function writeSummary(path: string, found: readonly Annotation[], closing: readonly string[]): void {
  const rows = found.map(({ severity, path, line, rule, message }) =>
    [severity, plainText(line ? `${path}, line ${line}` : path), rule, plainText(message)].join(' | '),
  );
  const table = rows.length > 0 ? ['Severity | File | Rule | Finding', '--- | --- | --- | ---', ...rows] : [];
  const blocks = [
    '### Migrations',
    table.map((row) => `| ${row} |`).join('\n'),
    closing.map((line) => `- ${plainText(line)}`).join('\n'),
  ];
  appendFileSync(path, `\n${blocks.filter(Boolean).join('\n\n')}\n`);
}
