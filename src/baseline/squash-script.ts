// The SQL of a squash, which must also be right where a platform's default privileges apply.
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
import { type Built, build, createRoles, readWhole, type Squashing } from './squash-replay.js';

/** What the target has that a scratch database does not get. */
export interface Surroundings {
  defaults: Grant[];
  publications: Publication[];
}

/** A target that does not answer has none. Choosing the scratch server has already given a notice about that. */
export async function surroundingsOf(context: CommandContext): Promise<Surroundings> {
  const none = { defaults: [], publications: [] };
  const { connection: target, migrationsTable } = context.config;
  if (!(await catalogueFor(target.engine)).beyondModel) return none;
  return withConnection(context, { access: 'read' }, async ({ connection }) => ({
    defaults: defaultsIn(await readModel(connection, migrationsTable, { extent: 'tables', rights: 'readable' })),
    publications: await publicationsIn(connection),
  })).catch((error: MilepostError) => (error.code === 'CONNECTION_FAILED' ? none : Promise.reject(error)));
}

/** Replays the migrations. If they fail for lack of one of the target's publications, they get it and are replayed again. */
export async function firstBuild(
  squashing: Squashing,
  surroundings: Surroundings,
): Promise<{ squashing: Squashing; built: Built }> {
  const { borrowed = [], context } = squashing;
  const built = await build(squashing).catch((error: MilepostError) =>
    error.code === 'MIGRATION_FAILED' ? error : Promise.reject(error),
  );
  if (!(built instanceof Error)) return { squashing, built };
  const lacking = surroundings.publications.find(
    (each) => !borrowed.includes(each) && mentionsName(shortReasonOf(built), each.name),
  );
  if (lacking) return firstBuild({ ...squashing, borrowed: [...borrowed, lacking] }, surroundings);
  if (context.config.scratchSetup === undefined)
    built.hint += ' If the migrations need what a platform provides, make that in the file that `scratchSetup` names.';
  throw built;
}

/** Names the tables that a publication has on the target and not after the replay, as where a migration asks first. */
export function unpublished({ publications }: Surroundings, built: Built): string[] {
  const own = new Set(built.model.tables.map(labelOf));
  return publications
    .filter(({ name }) => !built.publications.some((each) => each.name === name))
    .flatMap(({ name, entries }) =>
      entries.flatMap(({ table }) =>
        table && own.has(labelOf(table)) ? `${labelOf(table)} in the target's publication ${name}` : [],
      ),
    );
}

/** Names the roles that have default privileges on the target, and are not on the scratch server before the replay. */
function untried({ defaults }: Surroundings, plain: Built, withDefaults: Built): string[] {
  const tried = [...withDefaults.firstDefaults, ...defaultsIn(plain.whole)].map(grantLabel);
  return defaults
    .filter((grant) => !tried.includes(grantLabel(grant)))
    .filter(({ to }) =>
      plain.sent.some(
        ({ statement: { text } }) => /\brevoke\b/i.test(text) && mentionsName(text, to.replaceAll('"', '')),
      ),
    )
    .map(
      ({ to }) =>
        `what is revoked from ${to}, whose default privileges on the target cannot be set on the scratch database`,
    );
}

/**
 * Gives the baseline's SQL. Where default privileges may apply, the migrations are replayed under them too, and the SQL
 * revokes what they have revoked. `unkept` names what still differs under those.
 */
export async function squashedSql(
  squashing: Squashing,
  plain: Built,
  surroundings: Surroundings,
): Promise<{ sql: string; unkept: string[] }> {
  const { context, server, file } = squashing;
  const corrected = (sql: string, wanted: Built, defaults: string[]): Promise<{ sql: string; unkept: string[] }> =>
    withReplay(context, server, async (replay) => {
      await setDefaults(replay, defaults);
      await createRoles(replay, plain);
      const read = () => readWhole(replay);
      return {
        sql: await withCorrectedRights(replay, file, sql, { read, wanted: wanted.whole, plain: plain.whole }),
        unkept: [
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
  const known = [...surroundings.defaults, ...(plain.platform ? defaultsIn(plain.platform) : [])];
  const defaults =
    beyondModel?.defaultsBefore(
      known,
      plain.sent.flatMap(({ statement }) => (statement.verb === 'INSERT' ? [] : statement)),
    ) ?? [];
  if (defaults.length === 0) return { sql, unkept: [] };
  const withDefaults = await build(squashing, defaults).catch((error: MilepostError) =>
    error.code === 'MIGRATION_FAILED' ? error : Promise.reject(error),
  );
  if (withDefaults instanceof Error)
    return { sql, unkept: [`what is revoked from default privileges, since ${withDefaults.file} fails under those`] };
  const result = await corrected(sql, withDefaults, defaults);
  return { ...result, unkept: [...result.unkept, ...untried(surroundings, plain, withDefaults)] };
}
