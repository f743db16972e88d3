// What a baseline must carry or name, although the schema model does not hold it.
import type { SqlText } from '../../sql/tokens.js';
import type { Connection } from '../connection.js';
import type { Grant, Named } from './model.js';

/** A publication, with the statements that make it. */
export interface Publication {
  name: string;
  /** Creates it without tables, unless a platform has done so. */
  create: string;
  drop: string;
  /** The statements that set its options and its comment. */
  settings: string[];
  isForAllTables: boolean;
  /** An entry without a `table` is for a whole schema. */
  entries: { table?: Named; add: string; drop: string }[];
}

/** Something that can differ between two databases whose models are equal. */
export interface Fact {
  /** Such as "the order of the columns of t". No other fact has the same. */
  subject: string;
  /** The key of the table or object that it belongs to, if the model has one. */
  of?: string;
  nature: 'definition' | 'right' | 'rows';
  value: string;
}

export interface BeyondModel {
  publications(connection: Connection): Promise<Publication[]>;
  facts(connection: Connection, natures: readonly Fact['nature'][]): Promise<Fact[]>;
  /**
   * The statements that give a database the default privileges that it may have had before its migrations: the `known`
   * ones, and whatever the statements that have `run` take away. Each may fail by itself, as where a role is missing.
   */
  defaultsBefore(known: readonly Grant[], run: readonly SqlText[]): string[];
  /** The statements that give the roles of these default privileges all rights on each kind of new object. */
  widestDefaults(known: readonly Grant[]): string[];
}
