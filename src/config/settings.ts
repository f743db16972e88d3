import type { Address, PasswordRequest } from '../engines/address.js';
import type { LibraryName, LibrarySetting } from '../libraries/naming.js';
import type { Placeholders } from '../migrations/placeholders.js';
import type { EngineName } from '../sql/dialect.js';
import type { HistoryNames } from './history-columns.js';
import type { RuleName, Severity } from './lint-rules.js';
import type { ColumnSamples, Samples, SampleValue, TableSamples } from './samples.js';

/** `500ms`, `30s`, `10m`, `1h`, or 0. */
export type Duration = string | 0;

interface SslSettings {
  mode?: string;
  /** Each a file's path, or its PEM content. */
  ca?: string | Uint8Array;
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
  /** The certificates that the CA has revoked. */
  crl?: string | Uint8Array;
  /** The password of an encrypted key. */
  passphrase?: string | undefined;
  /** Such as `TLSv1.3`. */
  minVersion?: string;
  maxVersion?: string;
  rejectUnauthorized?: boolean;
}

/** A function is asked for each new connection, so it can give a token that soon expires. */
type Password = string | ((request: PasswordRequest) => string | Promise<string>);

// What may come from an environment variable also takes `undefined`.
export interface ConnectionSettings {
  url?: string | undefined;
  driver?: 'sqlite' | 'sqlite3' | 'postgres' | 'postgresql' | 'postgre' | 'pgsql' | 'mysql' | 'mysqli' | 'mariadb';
  host?: string | undefined;
  port?: number | string | undefined;
  socket?: string | undefined;
  user?: string | undefined;
  username?: string | undefined;
  password?: Password | undefined;
  pass?: Password | undefined;
  /** For SQLite, the file. */
  database?: string | undefined;
  charset?: string;
  ssl?: boolean | string | SslSettings;
  timezone?: string;
  searchPath?: string | string[];
  sqlMode?: string;
  /** Sets up each connection, and is run again whenever the connection is reset after a migration. */
  initSql?: string | string[];
  connectTimeout?: Duration;
  allowPublicKeyRetrieval?: boolean;
  serverPublicKey?: string;
  /** The unknown parameters of a URL that are no error, wherever the URL comes from. */
  ignoreParameters?: string[];
}

type Severities = Partial<Record<RuleName, Severity>>;

export type Format = 'ts' | 'js' | 'sql';

/** What a config file holds, and what `createMigrator` takes. docs/settings.md describes each key. */
export interface Settings {
  connection?: string | ConnectionSettings | undefined;
  /** The engine that the migrations are for. `check` then needs no connection, and no command takes another engine's. */
  engine?: ConnectionSettings['driver'];
  /** The library that the folder's modules are written for. The options are that library's own. */
  library?: LibraryName | { name: LibraryName; options?: object };
  migrationsDir?: string;
  migrationsTable?: string | Partial<HistoryNames>;
  timezone?: string;
  format?: Format;
  template?: string;
  encoding?: string;
  /** Values for `${name}` in SQL files; false leaves that text alone. */
  placeholders?: Record<string, string | number | boolean | undefined> | false;
  lock?: 'auto' | 'session' | 'lease';
  lockWait?: Duration;
  leaseTime?: Duration;
  lockTimeout?: Duration;
  lockRetries?: number;
  statementTimeout?: Duration;
  logFile?: string;
  /** The server on which scratch databases are made. */
  scratch?: string | ConnectionSettings | undefined;
  /** A SQL file that is run on each scratch database first, for what a hosted platform provides. */
  scratchSetup?: string;
  /** The hosted platform whose stand-in each scratch database gets, where no `scratchSetup` is set. */
  platform?: 'supabase';
  /** Patterns such as `auth.*`, for the objects that `schema`, `drift`, `verify` and `--diff` leave alone. */
  ignore?: string[];
  /** What the schema cannot say about the rows of a `table` or the values of a `table.column`, for sample rows. */
  samples?: Record<string, SampleValue[] | ColumnSamples | TableSamples>;
  /** Makes grants, default privileges, owners and definers part of the schema. */
  rights?: boolean;
  /** The wanted schema, for `generate --diff`. */
  schemaFile?: string;
  /** A file that `schema --write`, `dev` and `reset` fill with the schema that the migrations build. */
  schemaDump?: string;
  /** The number of rows from which a table counts as large, for `rehearse` and `commit --online`. */
  largeTable?: number;
  /** On MySQL, the tool for the changes that the server cannot make without blocking. */
  online?: { tool: 'pt-online-schema-change'; args?: string[] };
  /** The severity of each lint rule. */
  lint?: Severities | { rules: Severities };
  /** Whatever undoes or rewrites history asks first, and no scratch database is made on its server. */
  protected?: boolean;
  /** Lets `dev` and `reset` work on a server that is not on this machine. Beside a `connection`, only on that one. */
  disposable?: boolean;
  /** A SQL file or a module that `reset` and `testDatabase()` run after the migrations. */
  seed?: string;
  environments?: Record<string, Omit<Settings, 'environments'>>;
  projects?: Projects | ((chosen: { environment: string | undefined }) => Projects | Promise<Projects>);
}

type Projects = Record<string, Omit<Settings, 'projects'>>;

/** Settings after validation: defaults filled in, paths absolute, durations in milliseconds. */
export interface Config {
  configFile?: string;
  connection: Address;
  /** No URL names a database. `connection` then only gives the engine, and must never be opened. */
  hasNoTarget?: boolean;
  engine?: EngineName;
  library?: LibrarySetting;
  migrationsDir: string;
  migrationsTable: HistoryNames;
  timezone: string;
  format?: Format;
  template?: string;
  encoding?: string;
  placeholders?: Placeholders;
  lock: 'auto' | 'session' | 'lease';
  lockWait: number;
  leaseTime: number;
  lockTimeout: number;
  lockRetries: number;
  statementTimeout: number;
  logFile?: string;
  scratch?: Address;
  scratchSetup?: string;
  platform?: 'supabase';
  ignore?: string[];
  samples?: Samples;
  rights: boolean;
  schemaFile: string;
  schemaDump?: string;
  largeTable: number;
  online?: { tool: string; args: string[] };
  lint?: Severities;
  /** The working folder. */
  cwd: string;
  protected: boolean;
  /** This is false where the setting was made for another server than that of `connection`. */
  disposable: boolean;
  /** The protected environment that NODE_ENV names, if no environment was chosen explicitly. */
  protectedNodeEnv?: string;
  seed?: string;
  environment?: string;
  project?: string;
  /** The databases of all protected environments that can be reached from here. */
  protectedServers: Address[];
  /** Where each setting came from: a flag, a file, a variable or `default`. */
  /** The tool whose folder `check` has found without a config. That tool runs the migrations. */
  toolInCharge?: string;
  sources: Record<string, string>;
  /** What a user should hear before the connection is used. */
  connectionNotices: string[];
  /** What may be wrong with the settings, but does not stop a command. */
  warnings: string[];
}

/** Gives a config file's object its type. */
export function defineConfig(settings: Settings): Settings {
  return settings;
}
