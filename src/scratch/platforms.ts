// The stand-ins that ship with this package, for what hosted platforms put into a database.
import type { Config } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { MilepostError } from '../errors.js';
import type { Action } from '../migrations/migration.js';
import type { EngineName } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { shapeOf, tokensOf, unquote } from '../sql/tokens.js';

interface StandIn {
  name: string;
  engine: EngineName;
  /** Its script in templates/. */
  file: string;
  /** The roles that the script creates where they are missing. */
  roles: string[];
  /** The platform's extensions that a server seldom has, and that projects name without using them. */
  extensions: string[];
}

const STAND_INS: Record<NonNullable<Config['platform']>, StandIn> = {
  supabase: {
    name: 'Supabase',
    engine: 'postgres',
    file: 'supabase.sql',
    roles:
      'postgres anon authenticated service_role authenticator dashboard_user supabase_admin supabase_auth_admin supabase_storage_admin'.split(
        ' ',
      ),
    extensions:
      'pg_graphql pgsodium supabase_vault pgjwt pg_net pg_cron pg_jsonschema pg_hashids pgmq pgaudit http hypopg index_advisor wrappers'.split(
        ' ',
      ),
  },
};

/** The stand-in that each scratch database gets first. The user's own `scratchSetup` takes its place. */
export function standInFor({ platform, scratchSetup, connection }: Config): StandIn | undefined {
  if (platform === undefined || scratchSetup !== undefined) return undefined;
  const standIn = STAND_INS[platform];
  if (standIn.engine === connection.engine) return standIn;
  throw new MilepostError(
    'SETTINGS',
    `The platform ${platform} runs on ${standIn.engine}, but the database is ${connection.engine}.`,
  );
}

/** The first role that the stand-in would have to create on this server. */
export async function missingRole(config: Config, admin: Connection): Promise<string | undefined> {
  const { roles } = (await catalogueFor(config.connection.engine)).databases;
  for (const name of standInFor(config)?.roles ?? []) if (!(await roles?.mayExist(admin, { name }))) return name;
  return undefined;
}

/** The platform's own extension that a statement creates, alters, drops or comments on. */
function extensionIn(statement: Statement, { extensions }: StandIn): string | undefined {
  const tokens = /\bEXTENSION\b/i.test(statement.text.slice(0, 40)) ? tokensOf(statement, 6) : [];
  if (!/^(CREATE|ALTER|DROP|COMMENT ON) EXTENSION /.test(shapeOf(tokens))) return undefined;
  return tokens.map(unquote).find((name) => extensions.includes(name));
}

/** Leaves out the statements about the platform's own extensions. A migration that really uses one still fails. */
export function withoutPlatformExtensions(
  action: Action | undefined,
  config: Config,
  onPassedOver: (extension: string) => void,
): Action | undefined {
  const standIn = standInFor(config);
  if (!standIn || action?.kind !== 'sql') return action;
  const statements = action.statements.filter((statement) => {
    const extension = extensionIn(statement, standIn);
    if (extension) onPassedOver(extension);
    return !extension;
  });
  return { ...action, statements };
}
