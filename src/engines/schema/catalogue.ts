import type { LexerRules } from '../../sql/lexer.js';
import type { Statement } from '../../sql/script.js';
import type { Address } from '../address.js';
import type { Connection } from '../connection.js';
import type { Clauses } from './clauses.js';
import type { ForeignKey, Index, SchemaModel, SchemaObject, Table } from './model.js';
import type { SchemaChange, Transition } from './transition.js';

/** How an engine writes the statements that build a schema. None has its terminator. */
export interface Ddl {
  /** What a script needs before these objects can be created. */
  preamble(objects: readonly SchemaObject[]): string[];
  /** What a script needs first, so that a connection with these rules reads its strings as they are meant. */
  stringSettings?(script: string, rules: LexerRules): string[];
  /** An engine that can always say RENAME COLUMN does not have this. `table` is as it was before. */
  renameColumn?(table: Table, from: string, to: string, connection: Connection): string | undefined;
  /** The table with its indexes and comments. */
  createTable(table: Table, model: SchemaModel): string[];
  /** An engine whose foreign keys are part of `createTable` does not have this. */
  addForeignKey?(table: Table, key: ForeignKey): string;
  createIndex(table: Pick<Table, 'schema' | 'name'>, index: Index): string;
  createObject(object: SchemaObject): string[];
  /** A statement as a script must hold it for the engine's own client. */
  terminated(statement: string): string;
}

export interface ScratchDatabase {
  address: Address;
  drop(): Promise<void>;
}

interface ScratchRequest {
  /** A connection to the server that is to hold it; absent for an engine without servers. */
  admin?: Connection;
  /** That server's address. */
  server: Address;
  /** The target's encoding and collation, from `describeServer`. */
  like?: string;
  /** The server also holds real data. */
  shared: boolean;
}

export interface ScratchMaker {
  /**
   * Gives a text that tells this server from any other, and the clause that gives a new database this one's encoding.
   */
  describeServer(connection: Connection): Promise<{ identity: string; like: string }>;
  create(request: ScratchRequest): Promise<ScratchDatabase>;
  /** Gives a test of whether a statement plainly reaches outside the scratch database. */
  outsideTest(admin: Connection | undefined): Promise<(statement: Statement) => boolean>;
}

/**
 * How much of a schema is needed: all of it, whatever this user may read of it, or only its tables. An engine may give
 * more than that.
 */
export type Extent = 'all' | 'readable' | 'tables';

/**
 * What the schema commands need from an engine. It is loaded apart from the connection, since most runs need none of
 * it.
 */
export interface Catalogue {
  /** Reads the schema in few round trips. */
  read(connection: Connection, extent: Extent): Promise<SchemaModel>;
  clauses: Clauses;
  ddl: Ddl;
  /** The statements from one schema to another. It leaves out what it cannot express, so the result must be proven. */
  alter(transition: Transition): SchemaChange[];
  scratch: ScratchMaker;
}
