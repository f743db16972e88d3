import type { HistoryNames } from '../../config/history-columns.js';
import type { Config } from '../../config/settings.js';
import { describeAddress, isFile } from '../../engines/address.js';
import { asMilepostError } from '../../errors.js';
import type { EngineName } from '../../sql/dialect.js';
import { type Connected, type Context, withConnection } from '../context.js';
import { databaseOf } from '../history/database.js';
import { isMarked } from '../history/protection.js';

/** The settings in force, with null for those that are unset and durations in milliseconds. It holds no secret. */
export interface InfoResult {
  configFile: string | null;
  /** The database as a URL, without its password. */
  connection: string;
  migrationsDir: string;
  migrationsTable: HistoryNames;
  timezone: string;
  /** Where each setting came from. */
  sources: Record<string, string>;
  /** This is null when the database does not answer. */
  server: { engine: EngineName; product: string; version: string } | null;
  /** Whether the database itself has the mark of protection. This is null if its history cannot be read. */
  markedProtected: boolean | null;
  [setting: string]: unknown;
}

export function settingsOf({
  configFile,
  connection,
  connectionNotices: _notices,
  warnings: _warnings,
  protectedServers: _servers,
  protectedNodeEnv: _nodeEnv,
  cwd: _cwd,
  sources,
  ...rest
}: Config): InfoResult {
  const unset = Object.fromEntries(Object.keys(sources).map((key) => [key, null]));
  const { tls, charset, timezone, searchPath, sqlMode, initSql } = connection;
  return {
    configFile: configFile ?? null,
    ...unset,
    ...rest,
    // A placeholder's value may be a secret.
    placeholders: rest.placeholders ? [...rest.placeholders.keys()] : (rest.placeholders ?? null),
    environment: rest.environment ?? null,
    project: rest.project ?? null,
    connection: describeAddress(connection),
    scratch: rest.scratch ? describeAddress(rest.scratch) : null,
    // initSql may hold anything, so only its presence is shown.
    connectionOptions: {
      tls: isFile(connection) ? undefined : tls.mode,
      charset,
      timezone,
      searchPath,
      sqlMode,
      initSql: initSql && 'set',
    },
    sources,
    server: null,
    markedProtected: null,
  };
}

async function readMark(connected: Connected): Promise<boolean> {
  const database = await databaseOf(connected);
  await database.history.read();
  return isMarked(database);
}

export async function info(context: Context): Promise<InfoResult> {
  const result = settingsOf(context.config);
  try {
    return await withConnection(context, { access: 'read' }, async (connected) => {
      const { dialect, product, version } = connected.connection;
      const markedProtected = await readMark(connected).catch(() => null);
      return { ...result, server: { engine: dialect.name, product, version }, markedProtected };
    });
  } catch (error) {
    throw Object.assign(asMilepostError(error), { result });
  }
}
