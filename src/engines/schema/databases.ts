import type { Address } from '../address.js';
import type { Connection, SessionLock } from '../connection.js';
import type { Named } from './model.js';

/** Something that can be dropped by itself. `schema` is set only outside the connection's own schema. */
export interface Droppable extends Named {
  /** `schema`, `extension`, `table`, `trigger` and so on. */
  kind: string;
  /** The table of a trigger. */
  table?: string;
  /** It belongs to the whole database, and to no schema. */
  isGlobal?: boolean;
  drop: string;
}

/** Where test databases are kept: a server, or for an engine without servers a folder. */
export interface DatabaseHost {
  /** Absent for an engine without servers. */
  admin?: Connection;
  server: Address;
}

/** What an engine does to whole databases. */
export interface Databases {
  /** A database can hold schemas of its own. */
  hasSchemas: boolean;
  /** Absent for an engine without roles or users. */
  roles?: {
    /** This is also true if the user may not find out. */
    mayExist(connection: Connection, role: { name: string; host?: string }): Promise<boolean>;
    /** The name of each role by its id. Only an engine that can roll back the drop of a role needs this. */
    list?(connection: Connection): Promise<Map<string, string>>;
    /** Where one statement can create several, this gives the one that passes over those that exist. */
    createIfAbsent?(kind: string, definitions: string): string;
  };
  /** Lists all that the database holds, modelled or not, in an order in which it can be dropped. */
  contents(connection: Connection): Promise<Droppable[]>;

  /** The names of the databases on a host, whoever made them. */
  list(host: DatabaseHost): Promise<string[]>;
  lock(host: DatabaseHost, name: string): SessionLock;
  /**
   * Reads what it needs from a scratch database that is built. The function that it gives makes the template, which
   * nobody can copy before it is whole. It is called once the connection has closed.
   */
  prepareTemplate(host: DatabaseHost, built: Connection, name: string): Promise<() => Promise<void>>;
  /** Gives undefined if there is no whole template of that name. */
  copy(
    host: DatabaseHost,
    template: string,
    name: string,
    open: (address: Address) => Promise<Connection>,
  ): Promise<Address | undefined>;
  /** With `if-idle`, a database that someone is connected to stays. */
  drop(host: DatabaseHost, name: string, when: 'now' | 'if-idle'): Promise<void>;
}
