// The stand-ins that ship with this package, for what hosted platforms put into a database.
import type { Config } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { catalogueFor } from '../engines/engines.js';
import { MilepostError } from '../errors.js';
import type { EngineName } from '../sql/dialect.js';

interface StandIn {
  name: string;
  engine: EngineName;
  /** Its script in templates/. */
  file: string;
  /** The roles that the script creates where they are missing. */
  roles: string[];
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
