import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Config } from '../../config/settings.js';
import { describeAddress } from '../../engines/address.js';
import { MilepostError, messageOf } from '../../errors.js';
import type { Emit } from '../../events.js';

function append(path: string, entries: readonly object[]): void {
  mkdirSync(dirname(path), { recursive: true });
  appendFileSync(path, entries.map((entry) => `${JSON.stringify(entry)}\n`).join(''));
}

/** Appends a JSON line for a run, after one for the statement that failed it. */
export async function logged<T extends object>(
  config: Config,
  command: string,
  emit: Emit | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const { logFile } = config;
  if (logFile === undefined) return work();
  try {
    append(logFile, []);
  } catch (cause) {
    throw new MilepostError('SETTINGS', `logFile cannot be written: ${messageOf(cause)}`, { cause });
  }
  const started = performance.now();
  const write = (result: object | undefined, error?: MilepostError): void => {
    const common = { time: new Date().toISOString(), command, database: describeAddress(config.connection) };
    const fault = error && { code: error.code, message: error.message, file: error.file, line: error.line };
    const statement = error?.excerpt &&
      error.code === 'MIGRATION_FAILED' && {
        ...common,
        event: 'failed-statement',
        ...fault,
        sql: error.excerpt.lines.join('\n').slice(0, 2000),
      };
    const run = {
      ...common,
      event: 'run',
      ok: !error,
      durationMs: Math.round(performance.now() - started),
      ...result,
      error: fault,
    };
    try {
      append(logFile, statement ? [statement, run] : [run]);
    } catch (cause) {
      emit?.({ type: 'warning', message: `logFile could not be written: ${messageOf(cause)}` });
    }
  };
  try {
    const result = await work();
    write(result);
    return result;
  } catch (error) {
    if (error instanceof MilepostError) write(error.result, error);
    throw error;
  }
}
