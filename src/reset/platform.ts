import { filesForNewDatabase } from '../migrations/baselines.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import type { MigrationSource } from '../run/plan/source.js';
import { onScratch, withReplay } from '../scratch/replay.js';
import { type ScratchServer, withScratchServer } from '../scratch/scratch-server.js';
import type { Statement } from '../sql/script.js';
import type { Platform } from './emptying.js';
import { isAboutRoleOrSchema, type Replace, sparingRolesAndSchemas } from './passing-over.js';

/** Whether a statement changes roles on a server that holds real data, where a replay must not do that. */
function changesRealRoles({ screen }: ScratchServer, statement: Statement): boolean {
  if (!/^((ALTER|DROP|COMMENT\s+ON)\s+(ROLE|USER|GROUP)|GRANT|REVOKE)\b/i.test(statement.text)) return false;
  try {
    screen(statement);
    return false;
  } catch {
    return true;
  }
}

/** The replay is only read for the names of its objects, so it can do without the roles that are there already. */
async function withoutRoles(migration: Migration, server: ScratchServer, spare: Replace): Promise<Migration> {
  if (migration.up.kind !== 'sql') return migration;
  const statements: Statement[] = [];
  for (const statement of migration.up.statements) {
    const isCreate = statement.verb === 'CREATE' && isAboutRoleOrSchema(statement);
    const isNeedless = isCreate ? (await spare(statement)) !== statement : changesRealRoles(server, statement);
    if (!isNeedless) statements.push(statement);
  }
  return { ...migration, up: { ...migration.up, statements } };
}

/** Only a replay shows which of the things on a platform's tables the migrations have put there. */
export function readPlatform(context: CommandContext, source: MigrationSource): Promise<Platform> {
  return withScratchServer(context, (server) =>
    withReplay(context, server, async (replay) => {
      const files = filesForNewDatabase(source.folder);
      const spare = sparingRolesAndSchemas(server.host.admin ?? replay.run.connection);
      const migrations: Migration[] = [];
      for (const migration of await source.loadAll(files, replay.dialect))
        migrations.push(await withoutRoles(migration, server, spare));
      await replay.apply(migrations).catch(onScratch);
      return { provided: replay.platform as Platform['provided'], built: (await replay.readParted()).whole };
    }),
  );
}
