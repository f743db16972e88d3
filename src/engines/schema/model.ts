import type { EngineName } from '../../sql/dialect.js';

/** A column's type in terms that all engines share. */
type NormalType =
  | 'boolean'
  | 'integer'
  | 'decimal'
  | 'float'
  | 'text'
  | 'bytes'
  | 'date'
  | 'time'
  | 'datetime'
  | 'json'
  | 'uuid'
  | 'enum'
  | 'array'
  | 'other';

/** `schema` is set only for an object outside the connection's own schema. */
export interface Named {
  schema?: string;
  name: string;
}

export interface Column {
  name: string;
  /** The type as the engine spells it. */
  type: string;
  normalType: NormalType;
  nullable: boolean;
  /** An SQL expression. */
  default: string | null;
  autoIncrement: boolean;
  generated?: { expression: string; stored: boolean };
  collation?: string;
  comment?: string;
  /**
   * How a counter is declared on PostgreSQL. The sequence's name and options are given only if they are not the usual
   * ones.
   */
  identity?: 'ALWAYS' | 'BY DEFAULT';
  sequence?: string;
  sequenceOptions?: string;
  /** On PostgreSQL, the column comes from a parent table. */
  inherited?: true;
  /** Further clauses, as SQL, such as MySQL's ON UPDATE. */
  options?: string;
}

export interface PrimaryKey {
  name?: string;
  columns: string[];
  /** The columns as SQL, with any order, prefix length or collation. */
  keys: string;
  options?: string;
}

export interface Index {
  /** A UNIQUE constraint on SQLite may have no name. */
  name?: string;
  /** The name of each column, or the SQL of an expression. */
  columns: string[];
  keys: string;
  unique: boolean;
  /** The kind of index, such as `fulltext` or `gin`. It is absent for the usual B-tree. */
  method?: string;
  where?: string;
  options?: string;
  /** For an index that is declared as a table constraint, that constraint's SQL. */
  constraint?: string;
  /** On PostgreSQL, the index was left by a concurrent build that failed. */
  invalid?: true;
}

export interface ForeignKey {
  name?: string;
  columns: string[];
  references: Named & { columns: string[] };
  onDelete: string;
  onUpdate: string;
  /** On PostgreSQL, the last column on each side is a period, which the rows referred to must cover. */
  period?: true;
  options?: string;
}

export interface Check {
  name?: string;
  expression: string;
  options?: string;
  /** The constraint's SQL, where it is not declared as a CHECK. */
  constraint?: string;
}

/** An attribute that has no field of its own, and is listed only where it is not as usual. */
export interface Detail {
  /** With `object`, this names it: "statistics target" "of t.a". */
  kind: string;
  object: string;
  value: string;
  usual: string;
  /** The statements that give it this value, and the usual one. Without them it can only be compared. */
  set?: string[];
  unset?: string[];
  /** It is one of the rights, or it depends on the server, so that only `verify` can judge it. */
  nature?: 'right' | 'of-server';
}

/** What one role may do with one object or column, listed only where that is not as usual. */
export interface Grant {
  /** The object as GRANT names it. For default privileges, the kind of object, such as `TABLES`. */
  on: string;
  column?: string;
  /** The role, as SQL. */
  to: string;
  /** Each is a privilege, which may end in WITH GRANT OPTION. */
  privileges: string[];
  usual: string[];
  /** For default privileges: whose new objects they apply to, as `role` or else as `runner`, and in which schema. */
  defaults?: { role?: string; runner?: string; schema?: string };
}

/** What a table, an object or the schema as a whole can have besides its definition. */
export interface Attributes {
  /** The owner or definer as SQL, unless that is the user who runs the migrations. */
  owner?: string;
  grants?: Grant[];
  details?: Detail[];
}

/** An object that the model cannot build, but can tell from another of its name. */
export interface Fingerprint extends Named {
  kind: string;
  hash: string;
  /** Where only the live database has it, `drift` warns, or for what belongs to the platform says nothing. */
  whenExtra?: 'warn' | 'ignore';
}

export interface Table extends Named, Attributes {
  columns: Column[];
  primaryKey: PrimaryKey | null;
  indexes: Index[];
  foreignKeys: ForeignKey[];
  checks: Check[];
  /**
   * The table's options, such as MySQL's engine, PostgreSQL's partitioning and storage parameters, and SQLite's STRICT.
   */
  options: Record<string, string>;
  comment?: string;
  /** The keys of the objects that must exist first. */
  dependsOn: string[];
}

/** Any object of a schema other than a table. */
export interface SchemaObject extends Named, Attributes {
  /** The table of a trigger, policy or rule. */
  table?: string;
  /** A routine's argument types. */
  arguments?: string;
  /** The statement that creates it. */
  sql: string;
  /** How DROP and COMMENT ON name it, such as `FUNCTION f(integer)`. */
  reference: string;
  comment?: string;
  /** An enum's labels. */
  values?: string[];
  /** A materialised view's indexes. */
  indexes?: Index[];
  /** A statement that completes it once all tables exist. */
  afterwards?: string;
  /** On MySQL, the mode that a routine or trigger was made in, if it is not the connection's. */
  sqlMode?: string;
  /** An event's times may be fixed or follow from when it was made. Two that share one of these readings are equal. */
  readings?: string[];
  /** A domain's parts. */
  domain?: { base: string; default: string | null; nullable: boolean; checks: Check[] };
  dependsOn: string[];
}

/** The model's lists of objects, in the order of creation, each with the word for one of them. */
export const OBJECT_KINDS = {
  schemas: 'schema',
  extensions: 'extension',
  enums: 'enum',
  domains: 'domain',
  types: 'type',
  sequences: 'sequence',
  routines: 'routine',
  views: 'view',
  materializedViews: 'materialized view',
  triggers: 'trigger',
  policies: 'policy',
  rules: 'rule',
  events: 'event',
} as const;

export type ObjectList = keyof typeof OBJECT_KINDS;
export type ObjectKind = (typeof OBJECT_KINDS)[ObjectList];

export interface SchemaModel extends Record<ObjectList, SchemaObject[]>, Attributes {
  engine: EngineName;
  tables: Table[];
  fingerprints: Fingerprint[];
  /** What the database holds but the model cannot build. */
  notCovered: string[];
}

export const OBJECT_LISTS = Object.keys(OBJECT_KINDS) as ObjectList[];

export function emptyModel(engine: EngineName): SchemaModel {
  const lists = Object.fromEntries(OBJECT_LISTS.map((list): [ObjectList, SchemaObject[]] => [list, []]));
  return { engine, tables: [], ...(lists as Record<ObjectList, SchemaObject[]>), fingerprints: [], notCovered: [] };
}

export function membersOf(model: SchemaModel): (Table | SchemaObject)[] {
  return [...model.tables, ...OBJECT_LISTS.flatMap((list) => model[list])];
}

/** Gives a model in which `change` has replaced each table and object, or has left it out by giving undefined. */
export function mapMembers(
  model: SchemaModel,
  change: <T extends Table | SchemaObject>(member: T, key: string) => T | undefined,
): SchemaModel {
  const lists = OBJECT_LISTS.map((list) => [
    list,
    model[list].flatMap((object) => change(object, keyOf(OBJECT_KINDS[list], object)) ?? []),
  ]);
  return {
    ...model,
    ...Object.fromEntries(lists),
    tables: model.tables.flatMap((table) => change(table, keyOf('table', table)) ?? []),
  };
}

export function emptyTable(named: Named): Table {
  return {
    ...named,
    columns: [],
    primaryKey: null,
    indexes: [],
    foreignKeys: [],
    checks: [],
    options: {},
    dependsOn: [],
  };
}

/** An object's name for people, which no other of its kind has. */
export function labelOf({ schema, name, table, arguments: types }: Named & Partial<SchemaObject>): string {
  if (table !== undefined) return `${name} on ${schema ? `${schema}.` : ''}${table}`;
  return `${schema ? `${schema}.` : ''}${name}${types === undefined ? '' : `(${types})`}`;
}

/** Gives the key by which `dependsOn` names an object. */
export function keyOf(kind: ObjectKind | 'table', object: Named & Partial<SchemaObject>): string {
  return `${kind} ${labelOf(object)}`;
}

const NORMAL_TYPES: [RegExp, NormalType][] = [
  [/\[\]$/, 'array'],
  [/^(bool|tinyint\(1\))/, 'boolean'],
  [/^(enum|set)\(/, 'enum'],
  [/^json/, 'json'],
  [/^uuid/, 'uuid'],
  [/^(datetime|timestamp)/, 'datetime'],
  [/^date\b/, 'date'],
  [/^time\b/, 'time'],
  [/^(unsigned big )?(tiny|small|medium|big)? ?int(eger|\d)?\b/, 'integer'],
  [/^(decimal|numeric|money)/, 'decimal'],
  [/^(real|double|float)/, 'float'],
  [/^(\w*blob|bytea|(var)?binary)/, 'bytes'],
  [/^(\w*text|\w*char|\w+ character|clob|string)/, 'text'],
];

export function normalTypeOf(type: string): NormalType {
  return NORMAL_TYPES.find(([pattern]) => pattern.test(type.toLowerCase()))?.[1] ?? 'other';
}
