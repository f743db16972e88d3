import { grantLabel } from '../engines/schema/attributes.js';
import {
  type Attributes,
  type Check,
  type Column,
  type ForeignKey,
  type Index,
  labelOf,
  OBJECT_KINDS,
  OBJECT_LISTS,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../engines/schema/model.js';

/** One thing that can be true of an object, worded to follow "is" or "was". */
export interface Facet {
  /** What to say while the other side has a value and this one has none. */
  absent: string;
  text?: string;
  /** SQL to compare without its spelling, where that is not simply `text`. */
  sql?: string;
  /** Two facets that share one of these are equal. */
  readings?: string[];
  /** Several lines, which a message does not repeat. */
  long?: true;
}

export interface Item {
  kind: string;
  object: string;
  /** The key of the item that it is part of. */
  parent?: string;
  facets: Record<string, Facet>;
  /** A side that lacks this item has it in its usual state, which its facet's `absent` names. */
  isImplied?: true;
}

function facet(absent: string, value: string | false | null | undefined, prefix = ''): Facet {
  return { absent, text: value ? prefix + value : undefined };
}

function sqlFacet(absent: string, value: string | null | undefined, prefix = ''): Facet {
  return { ...facet(absent, value, prefix), sql: value ?? undefined };
}

function commentFacet(comment: string | undefined): Facet {
  return facet('without a comment', comment && JSON.stringify(comment), 'commented ');
}

function columnFacets(column: Column): Record<string, Facet> {
  const { generated, type, identity, sequence, sequenceOptions } = column;
  // MySQL ignores an integer's display width, but drivers read tinyint(1) as a boolean.
  const essentialType = /zerofill|^tinyint\(1\)/i.test(type) ? type : type.replace(/^(\w*int)\(\d+\)/i, '$1');
  return {
    type: { ...facet('without a type', type), sql: essentialType },
    nullable: facet('nullable', !column.nullable && 'NOT NULL'),
    default: sqlFacet('without a default', column.default, 'DEFAULT '),
    counter: facet(
      'not auto-increment',
      column.autoIncrement &&
        [identity ? `GENERATED ${identity} AS IDENTITY` : 'auto-increment', sequenceOptions].filter(Boolean).join(' '),
    ),
    // A name that the server chose stays when its table or column is renamed, and is no difference.
    sequence: facet(
      'with the sequence that the server names',
      !/_seq\d*$/.test(sequence ?? '_seq') && sequence,
      'with the sequence ',
    ),
    generated: sqlFacet(
      'not generated',
      generated && `(${generated.expression}) ${generated.stored ? 'STORED' : 'VIRTUAL'}`,
      'generated as ',
    ),
    collation: facet('in the default collation', column.collation, 'in the collation '),
    options: sqlFacet('without options', column.options),
    comment: commentFacet(column.comment),
  };
}

function keysFacet(keys: string): Facet {
  return { absent: '', text: `on (${keys.replace(/["`]/g, '')})`, sql: keys };
}

function indexFacets(index: Index): Record<string, Facet> {
  const plain = `UNIQUE (${index.keys})`;
  return {
    keys: keysFacet(index.keys),
    unique: facet('not unique', index.unique && 'unique'),
    method: facet('a B-tree', index.method),
    where: sqlFacet('on all rows', index.where, 'only on rows where '),
    options: sqlFacet('without options', index.constraint === plain ? undefined : (index.constraint ?? index.options)),
    constraint: facet('an index', index.constraint && 'a constraint'),
    invalid: facet('valid', index.invalid && 'invalid'),
  };
}

function foreignKeyFacets({
  columns,
  references,
  onDelete,
  onUpdate,
  period,
  options,
}: ForeignKey): Record<string, Facet> {
  return {
    keys: keysFacet(columns.join(', ')),
    target: sqlFacet('', `${labelOf(references)} (${references.columns.join(', ')})`, 'to '),
    onDelete: facet('ON DELETE NO ACTION', onDelete !== 'NO ACTION' && onDelete, 'ON DELETE '),
    onUpdate: facet('ON UPDATE NO ACTION', onUpdate !== 'NO ACTION' && onUpdate, 'ON UPDATE '),
    period: facet('without a period', period && 'with a period'),
    options: sqlFacet('without options', options),
  };
}

function checkFacets({ expression, options, constraint }: Check): Record<string, Facet> {
  return {
    expression: constraint ? sqlFacet('', constraint) : sqlFacet('', expression, 'CHECK '),
    options: sqlFacet('without options', constraint ? undefined : options),
  };
}

function ownerFacet({ owner }: Attributes): Facet {
  return facet('owned by the user who runs the migrations', owner, 'owned by ');
}

function attributesOf({ details = [], grants = [] }: Attributes): Item[] {
  const implied = (kind: string, object: string, text: string, absent: string): Item => ({
    kind,
    object,
    isImplied: true,
    facets: { value: { absent, text } },
  });
  const listed = (privileges: string[]): string => privileges.join(', ') || 'none';
  return [
    ...details.map(({ kind, object, value, usual }) => implied(kind, object, value, usual)),
    ...grants.map((grant) => implied('grant', grantLabel(grant), listed(grant.privileges), listed(grant.usual))),
  ];
}

function objectFacets({ sql, values, afterwards, comment, readings, sqlMode }: SchemaObject): Record<string, Facet> {
  return {
    definition: values
      ? facet('empty', `(${values.map((value) => JSON.stringify(value)).join(', ')})`)
      : { ...sqlFacet('', sql), readings, long: true },
    sqlMode: facet('in the usual sql_mode', sqlMode === '' ? "''" : sqlMode, 'in the sql_mode '),
    afterwards: sqlFacet('not altered', afterwards, 'altered by '),
    comment: commentFacet(comment),
  };
}

/** `canonical` takes the spelling out of SQL. */
export function partsOf(table: Table, canonical: (sql: string) => string): [identity: string, Item][] {
  const owner = labelOf(table);
  const { primaryKey } = table;
  const item = (kind: string, name: string | undefined, unnamed: string, facets: Item['facets']): [string, Item] => [
    name ?? canonical(unnamed),
    { kind, object: name === undefined ? `${owner} (${unnamed})` : `${name} on ${owner}`, facets },
  ];
  const keyFacets = primaryKey && {
    keys: keysFacet(primaryKey.keys),
    options: sqlFacet('without options', primaryKey.options),
    name: facet('unnamed', primaryKey.name, 'named '),
  };
  return [
    ...table.columns.map((column): [string, Item] => [
      column.name,
      { kind: 'column', object: `${owner}.${column.name}`, facets: columnFacets(column) },
    ]),
    ...(keyFacets ? [['', { kind: 'primary key', object: owner, facets: keyFacets }] as [string, Item]] : []),
    ...table.indexes.map((index) => item('index', index.name, index.keys, indexFacets(index))),
    ...table.foreignKeys.map((key) => item('foreign key', key.name, key.columns.join(', '), foreignKeyFacets(key))),
    ...table.checks.map((check) => item('check', check.name, check.expression, checkFacets(check))),
  ];
}

/** Flattens a model into the things that can differ, by key. */
export function itemsOf(
  model: SchemaModel,
  canonical: (sql: string) => string,
  fold: (name: string) => string,
): Map<string, Item> {
  const items = new Map<string, Item>();
  const add = (wanted: string, item: Item): string => {
    // SQLite lets a table have two unnamed keys on one column.
    let key = fold(wanted);
    while (items.has(key)) key += '+';
    items.set(key, item);
    return key;
  };
  const addAttributes = (holder: Attributes, parent?: string): void => {
    for (const item of attributesOf(holder)) add(`${parent} ${item.kind} ${item.object}`, { ...item, parent });
  };
  for (const table of model.tables) {
    const options = Object.entries(table.options).map(([key, value]) => [
      key,
      sqlFacet(`without ${key}`, value, `with ${key} = `),
    ]);
    const parent = add(`table ${labelOf(table)}`, {
      kind: 'table',
      object: labelOf(table),
      facets: { ...Object.fromEntries(options), comment: commentFacet(table.comment), owner: ownerFacet(table) },
    });
    addAttributes(table, parent);
    for (const [identity, item] of partsOf(table, canonical))
      add(`${parent} ${item.kind} ${identity}`, { ...item, parent });
  }
  for (const list of OBJECT_LISTS) {
    for (const object of model[list]) {
      const owner =
        object.table === undefined
          ? undefined
          : fold(`table ${labelOf({ schema: object.schema, name: object.table })}`);
      const parent = add(`${list} ${labelOf(object)}`, {
        kind: OBJECT_KINDS[list],
        object: labelOf(object),
        parent: owner,
        facets: { ...objectFacets(object), owner: ownerFacet(object) },
      });
      addAttributes(object, parent);
      for (const index of object.indexes ?? [])
        add(`${parent} index ${index.name}`, {
          kind: 'index',
          object: `${index.name} on ${labelOf(object)}`,
          parent,
          facets: indexFacets(index),
        });
    }
  }
  addAttributes(model);
  for (const fingerprint of model.fingerprints) {
    const { kind, hash } = fingerprint;
    add(`${kind} ${labelOf(fingerprint)}`, {
      kind,
      object: labelOf(fingerprint),
      facets: { definition: { absent: '', text: `the hash ${hash}`, long: true } },
    });
  }
  return items;
}
