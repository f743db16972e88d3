// Writes the SQL of a squash so that it also gives the right grants on a database with default privileges.
import { catalogueFor } from '../engines/engines.js';
import { grantLabel } from '../engines/schema/attributes.js';
import type { Publication } from '../engines/schema/beyond-model.js';
import { type Grant, labelOf } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import { shortReasonOf } from '../errors.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { withConnection } from '../run/context.js';
import { readModel } from '../schema/read.js';
import { differencesFrom } from '../scratch/derive.js';
import { withReplay } from '../scratch/replay.js';
import { mentionsName } from '../sql/tokens.js';
import { defaultsIn, setDefaults, withCorrectedRights } from './default-rights.js';
import { scriptOf } from './dump.js';
import { differingFacts, factsIn } from './proof.js';
import { publicationsIn } from './publications.js';
import { createRoles, type ReplayResult, readWhole, replayMigrations, type SquashJob } from './squash-replay.js';

/** The default privileges and publications of the target database, which a new scratch database does not have. */
export interface TargetExtras {
  defaults: Grant[];
  publications: Publication[];
}

/**
 * Reads the target's default privileges and publications. An unreachable target is treated as having none, without a
 * message, because choosing the scratch server has already reported it.
 */
export async function readTargetExtras(context: CommandContext): Promise<TargetExtras> {
  const none = { defaults: [], publications: [] };
  const { connection: target, migrationsTable } = context.config;
  if (!(await catalogueFor(target.engine)).beyondModel) return none;
  return withConnection(context, { access: 'read' }, async ({ connection }) => ({
    defaults: defaultsIn(await readModel(connection, migrationsTable, { extent: 'tables', rights: 'readable' })),
    publications: await publicationsIn(connection),
  })).catch((error: MilepostError) => (error.code === 'CONNECTION_FAILED' ? none : Promise.reject(error)));
}

/**
 * Replays the migrations. If the error names one of the target's publications, the replay is repeated with a copy of
 * that publication.
 */
export async function replayWithPublications(
  job: SquashJob,
  extras: TargetExtras,
): Promise<{ job: SquashJob; built: ReplayResult }> {
  const { copiedPublications = [], context } = job;
  const built = await replayMigrations(job).catch((error: MilepostError) =>
    error.code === 'MIGRATION_FAILED' ? error : Promise.reject(error),
  );
  if (!(built instanceof Error)) return { job, built };
  const lacking = extras.publications.find(
    (each) => !copiedPublications.includes(each) && mentionsName(shortReasonOf(built), each.name),
  );
  if (lacking) return replayWithPublications({ ...job, copiedPublications: [...copiedPublications, lacking] }, extras);
  if (context.config.scratchSetup === undefined)
    built.hint += ' If the migrations need what a platform provides, make that in the file that `scratchSetup` names.';
  throw built;
}

/**
 * Lists the project's tables that are in a publication of the target which the replay lacks. That happens when a
 * migration adds a table only if the publication exists.
 */
export function missingFromPublications({ publications }: TargetExtras, built: ReplayResult): string[] {
  const own = new Set(built.model.tables.map(labelOf));
  return publications
    .filter(({ name }) => !built.publications.some((each) => each.name === name))
    .flatMap(({ name, entries }) =>
      entries.flatMap(({ table }) =>
        table && own.has(labelOf(table)) ? `${labelOf(table)} in the target's publication ${name}` : [],
      ),
    );
}

/**
 * Describes the revokes that could not be checked, because the role's default privileges on the target could not be set
 * on the scratch database.
 */
function untestedRevokes({ defaults }: TargetExtras, plain: ReplayResult, withDefaults: ReplayResult): string[] {
  const tried = [...withDefaults.firstDefaults, ...defaultsIn(plain.whole)].map(grantLabel);
  return defaults
    .filter((grant) => !tried.includes(grantLabel(grant)))
    .filter(({ to }) =>
      plain.executed.some(
        ({ statement: { text } }) => /\brevoke\b/i.test(text) && mentionsName(text, to.replaceAll('"', '')),
      ),
    )
    .map(
      ({ to }) =>
        `what is revoked from ${to}, whose default privileges on the target cannot be set on the scratch database`,
    );
}

/**
 * Returns the baseline's SQL. If default privileges may apply, the migrations are replayed with them too, so that the
 * SQL revokes the same rights as the migrations do. `notKept` lists the rights that still differ.
 */
export async function squashedSql(
  job: SquashJob,
  plain: ReplayResult,
  extras: TargetExtras,
): Promise<{ sql: string; notKept: string[] }> {
  const { context, server, file } = job;
  const corrected = (
    sql: string,
    wanted: ReplayResult,
    defaults: string[],
  ): Promise<{ sql: string; notKept: string[] }> =>
    withReplay(context, server, async (replay) => {
      await setDefaults(replay, defaults);
      await createRoles(replay, plain);
      const read = () => readWhole(replay);
      return {
        sql: await withCorrectedRights(replay, file, sql, { read, wanted: wanted.whole, plain: plain.whole }),
        notKept: [
          ...differencesFrom(wanted.whole, await read()).flatMap(({ kind, object }) =>
            kind === 'grant' ? `the grant ${object}` : [],
          ),
          ...differingFacts(wanted.facts, await factsIn(replay.run.connection), 'right'),
        ],
      };
    });
  const script = await scriptOf(plain, plain.rules);
  const { sql } = plain.platform ? await corrected(script, plain, []) : { sql: script };
  const { beyondModel } = await catalogueFor(plain.whole.engine);
  const known = [...extras.defaults, ...(plain.platform ? defaultsIn(plain.platform) : [])];
  const defaults =
    beyondModel?.defaultsBefore(
      known,
      plain.executed.flatMap(({ statement }) => (statement.verb === 'INSERT' ? [] : statement)),
    ) ?? [];
  if (defaults.length === 0) return { sql, notKept: [] };
  const withDefaults = await replayMigrations(job, defaults).catch((error: MilepostError) =>
    error.code === 'MIGRATION_FAILED' ? error : Promise.reject(error),
  );
  if (withDefaults instanceof Error)
    return { sql, notKept: [`what is revoked from default privileges, since ${withDefaults.file} fails under those`] };
  const result = await corrected(sql, withDefaults, defaults);
  return { ...result, notKept: [...result.notKept, ...untestedRevokes(extras, plain, withDefaults)] };
}
