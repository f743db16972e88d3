import type { EngineName } from '../sql/dialect.js';
import type { Connection, ConnectOptions } from './connection.js';
import type { Hazards } from './hazards.js';
import { PARAMETERS as MYSQL_PARAMETERS } from './mysql/parameters.js';
import type { Parameters } from './parameters.js';
import { PARAMETERS as POSTGRES_PARAMETERS, SESSION_VARIABLES, VARIABLES } from './postgres/parameters.js';
import type { Catalogue } from './schema/catalogue.js';
import type { LiveChanges } from './schema/live-changes.js';

/** A path from the home folder, and on Windows from %APPDATA%. */
export interface HomePath {
  unix: string;
  windows: string;
}

/** How an engine's servers are addressed, in the terms of its own client. */
export interface ServerTraits {
  defaultPort: number;
  /** A database that every server has, to connect to before another one is created. */
  maintenanceDatabase: string;
  /** Whether a connection that names no database goes to the one with the user's name. */
  defaultsToUserDatabase: boolean;
  /** What stands before the port in a socket's file name, where a socket may be given by its folder. */
  socketPrefix?: string;
  /** Whether a connection may name several hosts, of which one is chosen. */
  takesHostLists: boolean;
  parameters: Parameters;
  /** The environment variables that fill in a connection, and the parameter that each one stands for. */
  variables: Record<string, string>;
  /** The environment variables that set a default of the session, and the setting that each one stands for. */
  sessionVariables?: Record<string, string>;
  /**
   * Where named sets of parameters are kept: in the user's own file, or in a shared one whose folder a variable names.
   */
  services?: {
    nameVariable: string;
    fileVariable: string;
    folderVariable: string;
    ownFile: HomePath;
    sharedFile: string;
  };
  passwordFile?: HomePath;
  /** The oldest supported version of each product. */
  oldestVersions: Record<string, string>;
  tls: {
    /** The names of the modes, as a phrase for messages. */
    modes: string;
    /** The URL parameter that names the CA. */
    caParameter: string;
    /** Whether `require` also checks the certificate once a CA is given. */
    requireChecksCa: boolean;
    /** Whether a socket is encrypted when a mode asks for that. Otherwise the mode is ignored there. */
    overSockets: boolean;
    /** Whether the driver comes with the authorities of Amazon RDS. */
    hasAmazonCa: boolean;
    /** The files that are used, if they exist, where the connection names none. */
    defaultFiles?: { folder: HomePath; ca: string; cert: string; key: string; crl: string };
  };
}

export interface Engine {
  /** What a URL may start with. */
  schemes: string[];
  /** What `connection.driver` and --engine call it, besides its own name. */
  aliases: string[];
  /** Undefined for an engine whose database is a file. */
  server?: ServerTraits;
  /** The keys of the `connection` setting that are an error with any other engine. */
  ownSettings: string[];
  hazards: Hazards;
  // A driver takes tens of milliseconds to load and most commands read no schema, so these are loaded on demand.
  loadDriver(): Promise<{ open(options: ConnectOptions): Promise<Connection> }>;
  loadCatalogue(): Promise<{ catalogue: Catalogue }>;
  loadLiveChanges(): Promise<{ liveChanges: LiveChanges }>;
}

/** SQLAlchemy's schemes also name the Python driver. Any other suffix may stand for a tunnel or a lookup. */
function withDrivers(schemes: string[], drivers: string): string[] {
  return schemes.flatMap((scheme) => [scheme, ...drivers.split(' ').map((driver) => `${scheme}+${driver}`)]);
}

/** What differs by engine before a connection exists. After that, code asks the connection and its dialect. */
export const ENGINES: Record<EngineName, Engine> = {
  sqlite: {
    schemes: ['sqlite', 'sqlite3', 'file'],
    aliases: ['sqlite3'],
    ownSettings: [],
    hazards: { altersByRebuilding: true },
    loadDriver: () => import('./sqlite/connection.js'),
    loadCatalogue: () => import('./sqlite/schema/catalogue.js'),
    loadLiveChanges: () => import('./sqlite/live/live-changes.js'),
  },
  postgres: {
    schemes: withDrivers(
      ['postgres', 'postgresql', 'postgis', 'pgsql'],
      'psycopg psycopg2 psycopg2cffi psycopg_async asyncpg aiopg pg8000 pygresql',
    ),
    aliases: ['postgresql', 'postgre', 'pgsql'],
    server: {
      defaultPort: 5432,
      maintenanceDatabase: 'postgres',
      defaultsToUserDatabase: true,
      socketPrefix: '.s.PGSQL.',
      takesHostLists: true,
      parameters: POSTGRES_PARAMETERS,
      variables: VARIABLES,
      sessionVariables: SESSION_VARIABLES,
      services: {
        nameVariable: 'PGSERVICE',
        fileVariable: 'PGSERVICEFILE',
        folderVariable: 'PGSYSCONFDIR',
        ownFile: { unix: '.pg_service.conf', windows: 'postgresql/.pg_service.conf' },
        sharedFile: 'pg_service.conf',
      },
      passwordFile: { unix: '.pgpass', windows: 'postgresql/pgpass.conf' },
      oldestVersions: { PostgreSQL: '13' },
      tls: {
        modes: 'disable, allow, prefer, require, verify-ca or verify-full',
        caParameter: 'sslrootcert',
        requireChecksCa: true,
        overSockets: false,
        hasAmazonCa: false,
        defaultFiles: {
          folder: { unix: '.postgresql', windows: 'postgresql' },
          ca: 'root.crt',
          cert: 'postgresql.crt',
          key: 'postgresql.key',
          crl: 'root.crl',
        },
      },
    },
    ownSettings: ['searchPath'],
    hazards: { hasConcurrentForms: true, rewritesForDefaults: true },
    loadDriver: () => import('./postgres/connection.js'),
    loadCatalogue: () => import('./postgres/schema/catalogue.js'),
    loadLiveChanges: () => import('./postgres/live/live-changes.js'),
  },
  mysql: {
    schemes: withDrivers(
      ['mysql', 'mariadb', 'mysql2', 'trilogy'],
      'mysqldb pymysql mysqlconnector mariadbconnector aiomysql asyncmy cymysql',
    ),
    aliases: ['mariadb', 'mysqli'],
    server: {
      defaultPort: 3306,
      maintenanceDatabase: 'information_schema',
      defaultsToUserDatabase: false,
      takesHostLists: false,
      parameters: MYSQL_PARAMETERS,
      variables: {},
      oldestVersions: { MySQL: '5.7', MariaDB: '10.5' },
      tls: {
        modes: 'DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY',
        caParameter: 'ssl-ca',
        requireChecksCa: false,
        overSockets: true,
        hasAmazonCa: true,
      },
    },
    ownSettings: ['sqlMode'],
    hazards: {
      hasOnlineClauses: true,
      rewritesForDefaults: true,
      fillsRequiredColumns: true,
      dropsPartitions: true,
      alwaysCascades: true,
      commitsSchemaChanges: true,
    },
    loadDriver: () => import('./mysql/connection.js'),
    loadCatalogue: () => import('./mysql/schema/catalogue.js'),
    loadLiveChanges: () => import('./mysql/live/live-changes.js'),
  },
};

export const ENGINE_NAMES = Object.keys(ENGINES) as EngineName[];

export function engineWithScheme(scheme: string): EngineName | undefined {
  return ENGINE_NAMES.find((name) => ENGINES[name].schemes.includes(scheme.toLowerCase()));
}

export async function catalogueFor(engine: EngineName): Promise<Catalogue> {
  return (await ENGINES[engine].loadCatalogue()).catalogue;
}
