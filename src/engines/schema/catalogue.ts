import type { ErrorCode } from '../../errors.js';
import type { LexerRules } from '../../sql/lexer.js';
import type { Statement } from '../../sql/script.js';
import type { Address } from '../address.js';
import type { Connection } from '../connection.js';
import type { BeyondModel } from './beyond-model.js';
import type { Clauses } from './clauses.js';
import type { Member } from './creation-order.js';
import type { Databases } from './databases.js';
import type { ForeignKey, Index, SchemaModel, SchemaObject, Table } from './model.js';
import type { RowAccess } from './row-access.js';
import type { ServerPrograms } from './server-programs.js';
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
  /** An engine on which the owner is part of an object's definition does not have this. */
  setOwner?(member: Member): string;
  /** Adds what lets members that need each other be created in this order. */
  breakCircles?(members: readonly Member[]): Member[];
  /** Revokes what the schema's default privileges would give a new object, and this one does not have. */
  undoDefaults?(member: Member, model: SchemaModel): string[];
  /** A table's or a column's grants stay with its old name when it is renamed. */
  leavesGrantsBehind?: true;
  /** A statement as a script must hold it for the engine's own client. */
  terminated(statement: string): string;
}

export interface ScratchDatabase {
  address: Address;
  drop(): Promise<void>;
}

/** What makes a new database like the target. */
export interface DatabaseOptions {
  /** The clause of CREATE DATABASE that gives it the same encoding and locale. */
  clause: string;
  /** The settings that connections to the target start with. */
  settings: Record<string, string>;
}

interface ScratchRequest {
  /** A connection to the server that is to hold it; absent for an engine without servers. */
  admin?: Connection;
  /** That server's address. */
  server: Address;
  like?: DatabaseOptions;
  /** The server also holds real data. */
  shared: boolean;
  /** The server was started for this command. A replay may change all of it, but nothing else on the machine. */
  isThrowaway?: boolean;
  /** Without this it gets a random one. */
  name?: string;
}

/** Something that belongs to a whole server, such as a role. */
export interface ServerObject {
  name: string;
  /** What the text of a statement that creates one of its kind matches. */
  madeBy: RegExp;
  /** The statements that drop it. Only the last must succeed. */
  drop: string[];
}

export interface ScratchMaker {
  /** Gives a text that tells this server from any other. It is empty if the server cannot say, as a replica cannot. */
  identify(connection: Connection): Promise<string>;
  /**
   * Finds what the target was like before its migrations. `declarations` gives the text of those of their statements
   * that create or alter tables or the database.
   */
  optionsOf(target: Connection, declarations: () => string[]): Promise<DatabaseOptions>;
  serverObjects?(admin: Connection): Promise<ServerObject[]>;
  /** Gives the error that ends the command, if a migration has failed only because of where it was replayed. */
  obstacleIn?(cause: unknown): { code: ErrorCode; reason: string; hint: string } | undefined;
  create(request: ScratchRequest): Promise<ScratchDatabase>;
  /** Gives a test of whether a statement plainly reaches outside the scratch database, or outside its whole server. */
  outsideTest(admin: Connection | undefined, limit: 'database' | 'server'): Promise<(statement: Statement) => boolean>;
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
  /** Adds the owners and grants to a model that `read` has given, and gives the connection's user as SQL. An object's grants are in order of role, unless they are wanted `as-stored`. */
  addRights?(
    connection: Connection,
    model: SchemaModel,
    need: 'all' | 'readable',
    order?: 'as-stored',
  ): Promise<string>;
  /** An engine that keeps each statement as it was typed gives those of a model's members here, in their order. */
  typedStatements?(connection: Connection, model: SchemaModel): Promise<Record<'tables' | 'others', string[]>>;
  /** An engine without publications, extensions and default privileges does not have this. */
  beyondModel?: BeyondModel;
  clauses: Clauses;
  ddl: Ddl;
  /** The statements from one schema to another. It leaves out what it cannot express, so the result must be proven. */
  alter(transition: Transition): SchemaChange[];
  rows: RowAccess;
  scratch: ScratchMaker;
  /** An engine without servers does not have this. */
  serverPrograms?: ServerPrograms;
  databases: Databases;
}
