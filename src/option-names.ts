import { isRecord } from './config/values.js';
import { MilepostError } from './errors.js';
import { didYouMean } from './text/nearest.js';

const OPTIONS = {
  createMigrator: 'cwd environment project onEvent signal',
  generate: 'format diff check',
  setup: 'create protect unprotect wait confirm',
  commit: 'limit from to dryRun atomic strict mark alongside wait online large confirm',
  rollback: 'limit strategy file force stored dryRun atomic online large confirm',
  dev: 'dryRun force confirm',
  reset: 'dryRun force confirm',
  seed: 'force',
  baseline: 'rows dryRun',
  squash: 'dryRun',
  testDatabase: '',
  redo: 'limit dryRun confirm',
  goto: 'force dryRun atomic confirm',
  repair: 'as resumeAt renamedFrom confirm',
  status: 'html pending',
  info: '',
  schema: 'write',
  drift: '',
  rehearse: 'large since',
  adopt: 'tool fromTable dryRun',
  check: 'limit since engine',
  verify: 'limit since suggestDown rows onVerdict',
  lint: 'files since engine',
  forEachProject: 'concurrency failFast',
};

export type Method = keyof typeof OPTIONS;

/** A misspelt `dryRun` must not become a real run, nor `rollback(1)` a whole group. */
export function assertOptions(method: Method, options: unknown): void {
  if (options === undefined) return;
  if (!isRecord(options)) throw new MilepostError('USAGE', `${method}() takes its options as an object.`);
  const known = OPTIONS[method].split(' ');
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray)
    throw new MilepostError('USAGE', `${method}() has no option "${stray}".`, { hint: didYouMean(stray, known) });
}
