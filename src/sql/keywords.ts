/** The phrases by which an engine's statements are taken apart. Each is in upper case, with blanks between its tokens. */
export interface Keywords {
  /** What CREATE, ALTER and DROP can be about. A phrase stands before any that it starts with. */
  objects: string[];
  /** What may stand between such a verb and its object. */
  objectModifiers: string[];
  /** What starts a constraint or an index, in a place where a column could stand as well. */
  constraintStarts: string[];
  /** What starts a clause in a column's definition. */
  clauseStarts: string[];
  /** What follows DROP in an ALTER TABLE, if that drops a constraint or an index. */
  constraintDrops: string[];
  /** What follows RENAME in an ALTER TABLE, if that renames a constraint or an index. */
  constraintRenames: string[];
  /** What starts an action that gives a column a whole new definition. */
  redefinitions: string[];
  /** What follows `ALTER <column>`, for the changes that have no kind of their own. */
  columnSettings: string[];
  /** What starts an action on partitions. */
  partitionVerbs: string[];
  /** What starts an action that has no kind of its own, and is not about one column. */
  tableSettings: string[];
  /** What starts a clause that says how the server is to make a change. */
  methodClauses: string[];
  /** What may stand between INSERT, UPDATE or DELETE and the table. */
  writeModifiers: string[];
  /** What starts a statement that works through whole tables, and what may stand before their names. */
  maintenanceVerbs: string[];
  maintenanceOptions: string[];
  /** For such a verb, the words of which one says what kind of object the name is. */
  maintenanceObjects: Record<string, string[]>;
}

/** Makes a list of the phrases in a text, which commas separate. */
export function phrases(text: string): string[] {
  return text.split(',').map((phrase) => phrase.trim().replace(/\s+/g, ' '));
}
