import type { Command } from 'commander';
import { ABOUT_BLOCKING } from '../../config/lint-rules.js';
import type { LintResult } from '../../lint/lint.js';
import { count } from '../../text/phrases.js';
import { defineCommand, type Invoke } from '../command.js';
import { findingText } from '../finding-text.js';

export function lintCommand(invoke: Invoke): Command {
  return defineCommand('lint', 'warn of what in the pending migrations would hurt a live system', [
    'lint',
    'lint --engine postgres --files db/0042_orders.sql',
  ])
    .option('--files [file...]', 'read these files instead, without a database')
    .option('--since <ref>', 'read the migrations that changed since this git ref instead')
    .option('--engine <name>', 'sqlite, postgres or mysql')
    .action(
      async (
        { files, since, engine }: { files?: string[] | true; since?: string; engine?: string },
        command: Command,
      ) =>
        (await invoke(command)).run<LintResult>({
          // The list may be empty, as when it comes from `git diff --name-only`.
          perform: ({ migrator }) => migrator.lint({ files: files === true ? [] : files, since, engine }),
          found: ({ findings }) => findings.some(({ severity }) => severity === 'error'),
          show({ findings }, terminal) {
            for (const finding of findings) terminal.output(terminal.fit(findingText(finding, terminal.paint)));
            const errors = findings.filter(({ severity }) => severity === 'error').length;
            terminal.result(
              terminal.fit(
                findings.length === 0
                  ? 'No findings.'
                  : `${count(errors, 'error')}, ${count(findings.length - errors, 'warning')}. \`-- migrate:allow <rule>\` before a statement accepts it.`,
              ),
            );
            if (findings.some(({ rule }) => ABOUT_BLOCKING.includes(rule)))
              terminal.result(
                terminal.fit(
                  'Lint only reads the text. `migrate rehearse` sees what really blocks, and on which large tables.',
                ),
              );
          },
        }),
    );
}
