import type { Configuration } from './config/configuration.js';
import type { Config } from './config/settings.js';
import { describeAddress, eachServerOf } from './engines/address.js';
import { IdleConnections } from './engines/idle-connections.js';
import { asMilepostError, MilepostError } from './errors.js';
import { positiveNumber } from './run/options.js';

export interface ProjectsOptions {
  /** How many projects run at a time. The default is 4. */
  concurrency?: number;
  /** Start no further project once one has failed. */
  failFast?: boolean;
}

export interface ProjectOutcome<T> {
  name: string;
  ok: boolean;
  /** After a failure, what was done before it, if anything. */
  result: T | null;
  error: MilepostError | null;
  /** It was never started. */
  skipped?: true;
}

export interface ProjectsResult<T> {
  projects: ProjectOutcome<T>[];
}

function historyOf({ connection, migrationsTable }: Config): string {
  const { searchPath, initSql, startupOptions } = connection;
  return JSON.stringify([
    // The same hosts in another order are the same cluster.
    eachServerOf(connection).map(describeAddress).sort(),
    migrationsTable.schema ?? searchPath?.[0],
    migrationsTable.name,
    initSql,
    startupOptions,
  ]);
}

/** Runs `work` for every project, a few at a time. One project's failure is its outcome, not the call's. */
export async function eachProject<T>(
  configuration: Configuration,
  options: ProjectsOptions & { signal?: AbortSignal },
  work: (config: Config, idleConnections: IdleConnections) => Promise<T>,
): Promise<ProjectsResult<T>> {
  const concurrency = positiveNumber(options.concurrency, '--concurrency') ?? 4;
  const projects = (await configuration.projectNames()).map(
    (name): ProjectOutcome<T> => ({ name, ok: false, result: null, error: null, skipped: true }),
  );
  const owners = new Map<string, string>();
  const idleConnections = new IdleConnections();
  const queue = projects.entries();

  async function runOne(name: string): Promise<T> {
    const config = await configuration.config('database', name);
    const owner = owners.get(historyOf(config));
    if (owner !== undefined) {
      throw new MilepostError('SETTINGS', `The project "${name}" has the same history table as "${owner}".`, {
        hint: 'Give it its own database, searchPath or migrationsTable.',
      });
    }
    owners.set(historyOf(config), name);
    return work(config, idleConnections);
  }

  async function worker(): Promise<void> {
    for (const [i, { name }] of queue) {
      if (options.signal?.aborted || (options.failFast && projects.some(({ error }) => error))) continue;
      projects[i] = await runOne(name).then(
        (result) => ({ name, ok: true, result, error: null }),
        (cause) => ({
          name,
          ok: false,
          result: (asMilepostError(cause).result ?? null) as T | null,
          error: asMilepostError(cause),
        }),
      );
    }
  }

  await Promise.all(Array.from({ length: Math.min(concurrency, projects.length) }, worker));
  await idleConnections.close();
  return { projects };
}
