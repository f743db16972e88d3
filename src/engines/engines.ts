import type { EngineName } from '../sql/dialect.js';
import type { Connection, ConnectOptions } from './connection.js';
import type { Hazards } from './hazards.js';
import type { Catalogue } from './schema/catalogue.js';

/** How an engine's servers are addressed, in the terms of its own client. */
export interface ServerTraits {
  defaultPort: number;
  /** A database that every server has, to connect to before another one is created. */
  maintenanceDatabase: string;
  /** Whether a connection that names no database goes to the one with the user's name. */
  defaultsToUserDatabase: boolean;
  /** What stands before the port in a socket's file name, where a socket may be given by its folder. */
  socketPrefix?: string;
  /** The environment variables that fill in a connection, by the field that each one fills. */
  variables: Record<string, string>;
  tls: {
    /** The names of the modes, as a phrase for messages. */
    modes: string;
    /** The URL parameter that names the CA. */
    caParameter: string;
    /** Whether `require` also checks the certificate once a CA is given. */
    requireChecksCa: boolean;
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
  // A driver takes tens of milliseconds to load and most commands read no schema, so both are loaded on demand.
  loadDriver(): Promise<{ open(options: ConnectOptions): Promise<Connection> }>;
  loadCatalogue(): Promise<{ catalogue: Catalogue }>;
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
  },
  postgres: {
    schemes: ['postgres', 'postgresql'],
    aliases: ['postgresql', 'postgre', 'pgsql'],
    server: {
      defaultPort: 5432,
      maintenanceDatabase: 'postgres',
      defaultsToUserDatabase: true,
      socketPrefix: '.s.PGSQL.',
      variables: {
        host: 'PGHOST',
        port: 'PGPORT',
        user: 'PGUSER',
        password: 'PGPASSWORD',
        database: 'PGDATABASE',
        sslMode: 'PGSSLMODE',
        sslCa: 'PGSSLROOTCERT',
        sslCert: 'PGSSLCERT',
        sslKey: 'PGSSLKEY',
        startupOptions: 'PGOPTIONS',
        applicationName: 'PGAPPNAME',
        connectTimeout: 'PGCONNECT_TIMEOUT',
      },
      tls: {
        modes: 'disable, allow, prefer, require, verify-ca or verify-full',
        caParameter: 'sslrootcert',
        requireChecksCa: true,
      },
    },
    ownSettings: ['searchPath'],
    hazards: { hasConcurrentForms: true, rewritesForDefaults: true },
    loadDriver: () => import('./postgres/connection.js'),
    loadCatalogue: () => import('./postgres/schema/catalogue.js'),
  },
  mysql: {
    schemes: ['mysql', 'mariadb'],
    aliases: ['mariadb', 'mysqli'],
    server: {
      defaultPort: 3306,
      maintenanceDatabase: 'information_schema',
      defaultsToUserDatabase: false,
      variables: {},
      tls: {
        modes: 'DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY',
        caParameter: 'ssl-ca',
        requireChecksCa: false,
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
  },
};

export const ENGINE_NAMES = Object.keys(ENGINES) as EngineName[];

export function engineWithScheme(scheme: string): EngineName | undefined {
  return ENGINE_NAMES.find((name) => ENGINES[name].schemes.includes(scheme.toLowerCase()));
}

export async function catalogueFor(engine: EngineName): Promise<Catalogue> {
  return (await ENGINES[engine].loadCatalogue()).catalogue;
}
