// What is not the project's: the objects that `ignore` names, and those that `scratchSetup` makes.

import { grantLabel } from '../engines/schema/attributes.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import { fingerprintLabel, hashOf } from '../engines/schema/fingerprint.js';
import {
  type Fingerprint,
  labelOf,
  mapMembers,
  membersOf,
  type Named,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../engines/schema/model.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { mentionsName } from '../sql/tokens.js';
import { partsOf } from './facets.js';

/** A model in two parts. */
export interface Parted {
  own: SchemaModel;
  leftAlone: SchemaModel;
}

function parted(model: SchemaModel, isOthers: (member: Table | SchemaObject, key: string) => boolean): Parted {
  const others = mapMembers(model, (member, key) => (isOthers(member, key) ? member : undefined));
  return {
    own: mapMembers(model, (member, key) => (isOthers(member, key) ? undefined : member)),
    leftAlone: { ...others, grants: undefined, details: undefined, fingerprints: [] },
  };
}

/**
 * In a pattern, `*` stands for any text within one name. A pattern without a dot is about the connection's own schema.
 */
export function matcher(
  patterns: readonly string[],
  ownSchema: string,
  ignoresCase: boolean | undefined,
): (named: Named) => boolean {
  const escaped = (text: string): string =>
    text.replace(/[^\w*]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`).replaceAll('*', '.*');
  const tests = patterns.map((pattern) => {
    const dot = pattern.indexOf('.');
    const parts = dot < 0 ? [ownSchema, pattern] : [pattern.slice(0, dot), pattern.slice(dot + 1)];
    return new RegExp(`^${parts.map(escaped).join('\\0')}$`, ignoresCase ? 'isu' : 'su');
  });
  return ({ schema = ownSchema, name }) => tests.some((test) => test.test(`${schema}\0${name}`));
}

export function schemaOfExtension({ sql }: SchemaObject): string | undefined {
  return / SCHEMA "?(.*?)"?$/.exec(sql)?.[1];
}

/** `ownSchema` is the schema of the objects that name none. */
export function withoutIgnored(model: SchemaModel, patterns: readonly string[] | undefined, ownSchema: string): Parted {
  const matches = matcher(patterns ?? [], ownSchema, DIALECTS[model.engine].namesIgnoreCase);
  const isWholeSchema = (schema: string): boolean => matches({ schema, name: '' });
  const { own, leftAlone } = parted(model, (member, key) => {
    if (key.startsWith('schema ')) return isWholeSchema(member.name);
    const { schema, table } = member as SchemaObject;
    const home = key.startsWith('extension ') ? schemaOfExtension(member as SchemaObject) : undefined;
    return (
      matches(member) ||
      (table !== undefined && matches({ schema, name: table })) ||
      (home !== undefined && isWholeSchema(home))
    );
  });
  own.fingerprints = own.fingerprints.filter(
    ({ schema, name }) => !matches({ schema, name: name.replace(/\(.*/s, '') }),
  );
  own.grants = own.grants?.filter(({ defaults }) => !defaults?.schema || !isWholeSchema(defaults.schema));
  own.tables = own.tables.map((table) => {
    const ignored = table.indexes.filter(
      ({ name, constraint }) => name !== undefined && !constraint && matches({ schema: table.schema, name }),
    );
    if (ignored.length === 0) return table;
    leftAlone.fingerprints.push(
      ...ignored.map(({ name, keys }) => ({ kind: 'index', name: `${name} on ${labelOf(table)}`, hash: hashOf(keys) })),
    );
    return { ...table, indexes: table.indexes.filter((index) => !ignored.includes(index)) };
  });
  return { own, leftAlone };
}

/** The platform's own table has more than its stand-in, so only what the migrations add to it is compared. */
function addedParts(table: Table, original: Table): Fingerprint[] {
  const identities = (of: Table): string[] => partsOf(of, String).map(([identity, { kind }]) => `${kind} ${identity}`);
  const known = new Set(identities(original));
  return partsOf(table, String)
    .filter(([identity, { kind }]) => !known.has(`${kind} ${identity}`))
    .map(([, { kind, object, facets }]) => ({
      kind,
      name: object,
      hash: hashOf(JSON.stringify(facets)),
      whenExtra: 'ignore',
    }));
}

/** `platform` is the schema of a scratch database on which only `scratchSetup` has run. */
export function withoutPlatform(model: SchemaModel, platform: SchemaModel): SchemaModel {
  const made = new Map(creationOrder(platform).map((member) => [member.key, member]));
  const { own, leftAlone } = parted(model, (_, key) => made.has(key));
  own.fingerprints = [
    ...own.fingerprints.filter((each) => !platform.fingerprints.map(fingerprintLabel).includes(fingerprintLabel(each))),
    ...creationOrder(leftAlone).flatMap(({ key, kind, object }) =>
      kind === 'table' ? addedParts(object, made.get(key)?.object as Table) : [],
    ),
  ];
  own.grants = own.grants?.filter((grant) => !platform.grants?.map(grantLabel).includes(grantLabel(grant)));
  own.details = own.details?.filter(({ object }) => !platform.details?.some((detail) => detail.object === object));
  return own;
}

/** The kinds of object that belong to a table, each with its list in the model. */
export const ATTACHED = { trigger: 'triggers', policy: 'policies', rule: 'rules' } as const;

/** Whether a trigger, policy or rule is on a table that `scratchSetup` makes, or in a schema that it makes. */
export function isOnPlatformTable({ schema, table }: SchemaObject, platform: SchemaModel): boolean {
  return (
    platform.schemas.some(({ name }) => name === schema) ||
    platform.tables.some((each) => each.schema === schema && each.name === table)
  );
}

/**
 * Gives a test of whether a trigger, policy or rule uses a table or object of this model, which a platform's own never
 * does. Where the engine records no dependencies, the names in its text decide.
 */
export function usesAnyOf(model: SchemaModel): (object: SchemaObject) => boolean {
  const keys = new Set(creationOrder(model).map(({ key }) => key));
  const names = membersOf(model).flatMap((member) => ('table' in member ? [] : member.name));
  return ({ dependsOn, sql }) =>
    dependsOn.length > 0 ? dependsOn.some((key) => keys.has(key)) : names.some((name) => mentionsName(sql, name));
}

/**
 * Gives `own` with what the migrations have done to the platform's objects: the triggers and policies on its tables,
 * even where `ignore` names those, and its publications and the like if they have changed. A diff leaves all that
 * alone, but `drift` and `verify` compare it. They are taken from `whole`, and `built` is what the migrations build.
 */
export function withAdditions(
  own: SchemaModel,
  whole: SchemaModel,
  built: SchemaModel,
  platform: SchemaModel,
): SchemaModel {
  const tables = new Set(platform.tables.map(labelOf));
  const added = (list: 'triggers' | 'policies' | 'rules'): SchemaObject[] => {
    const [ours, theirs, kept] = [built, platform, own].map((model) => new Set(model[list].map(labelOf))) as [
      Set<string>,
      Set<string>,
      Set<string>,
    ];
    const isAdded = (object: SchemaObject): boolean =>
      tables.has(labelOf({ schema: object.schema, name: object.table ?? '' })) &&
      ours.has(labelOf(object)) &&
      !theirs.has(labelOf(object));
    return [...own[list], ...whole[list].filter((object) => isAdded(object) && !kept.has(labelOf(object)))];
  };
  const namesake = (model: SchemaModel, of: Fingerprint): Fingerprint | undefined =>
    model.fingerprints.find((each) => fingerprintLabel(each) === fingerprintLabel(of));
  const changed = whole.fingerprints.filter(
    (each) => namesake(platform, each) && namesake(platform, each)?.hash !== namesake(built, each)?.hash,
  );
  return {
    ...own,
    triggers: added('triggers'),
    policies: added('policies'),
    rules: added('rules'),
    fingerprints: [...own.fingerprints, ...changed],
  };
}
