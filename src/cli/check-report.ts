// How `check` shows its result.
import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import type { CheckOptions, CheckResult } from '../check/check.js';
import type { Config } from '../config/settings.js';
import { messageOf } from '../errors.js';
import { count } from '../text/phrases.js';
import { findingText } from './finding-text.js';
import { guardOutput, writeSummary } from './github-actions.js';
import type { Invocation } from './invocation.js';
import { oneLine } from './terminal.js';

function repositoryOf(folder: string): string | undefined {
  if (existsSync(join(folder, '.git'))) return folder;
  return dirname(folder) === folder ? undefined : repositoryOf(dirname(folder));
}

function summaryOf({ since, migrations, findings }: CheckResult): string {
  const errors = findings.filter(({ severity }) => severity === 'error').length;
  const tally =
    findings.length > 0 ? `${count(errors, 'error')}, ${count(findings.length - errors, 'warning')}` : 'no findings';
  if (migrations.length > 0)
    return `${count(migrations.length, 'migration')}${since ? ` since ${since}` : ''}: ${tally}.`;
  const advice = findings.length === 0 ? ' To check the last few all the same: migrate check 10' : '';
  return since
    ? `No migration was added or changed since ${since}: ${tally}.${advice}`
    : `There is no migration: ${tally}.`;
}

export async function runCheck(
  invoke: () => Promise<Invocation>,
  { strict, ...options }: CheckOptions & { strict?: boolean },
): Promise<void> {
  const { GITHUB_ACTIONS, GITHUB_STEP_SUMMARY, GITHUB_WORKSPACE } = process.env;
  const actions = GITHUB_ACTIONS === 'true' ? guardOutput() : undefined;
  const invocation = await invoke();
  const { terminal } = invocation;
  const coverage: string[] = [];

  function report(result: CheckResult, { cwd, migrationsDir }: Config): void {
    const pathFrom = (folder: string, { id, file }: CheckResult['findings'][number]): string =>
      relative(folder, resolve(id === null ? cwd : migrationsDir, file)).replaceAll(sep, '/');
    for (const each of result.findings)
      terminal.output(`${findingText({ ...each, file: pathFrom(cwd, each) }, terminal.paint)}\n`);
    const closing = [summaryOf(result), ...coverage];
    const root = repositoryOf(migrationsDir) ?? GITHUB_WORKSPACE ?? cwd;
    const annotations = result.findings.map((each) => ({ ...each, path: pathFrom(root, each) }));
    for (const each of annotations) actions?.annotate(each, terminal.flags.json ? 'stderr' : 'stdout');
    // What could not be checked must reach whoever reads only the JSON or the warnings.
    for (const line of closing.map(oneLine))
      if (line.startsWith('Not checked') && (terminal.flags.json || terminal.flags.quiet)) terminal.message(line);
      else terminal.result(line);
    try {
      if (actions && GITHUB_STEP_SUMMARY) writeSummary(GITHUB_STEP_SUMMARY, annotations, closing);
    } catch (error) {
      terminal.message(`warning: The job's summary could not be written: ${oneLine(messageOf(error))}`);
    }
  }

  await invocation
    .run<CheckResult>({
      onEvent(event) {
        if (event.type === 'checked' || event.type === 'not-checked')
          coverage.push(`${event.type === 'checked' ? 'Checked' : 'Not checked'}: ${event.message}.`);
      },
      async perform({ migrator, configToCheck }) {
        const result = await migrator.check(options);
        report(result, await configToCheck(options.engine));
        return result;
      },
      found: ({ findings }) => findings.some(({ severity }) => strict || severity === 'error'),
      show() {},
    })
    .finally(actions?.release);
}
