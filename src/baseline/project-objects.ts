// Separates the project's objects in a live database from those that its hosting platform provides.
import type { Config } from '../config/settings.js';
import type { Publication } from '../engines/schema/beyond-model.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import { fingerprintLabel } from '../engines/schema/fingerprint.js';
import { emptyModel, labelOf, mapMembers, type Named, type SchemaModel } from '../engines/schema/model.js';
import { ATTACHED, isOnPlatformTable, usesAnyOf, withoutIgnored, withoutPlatform } from '../schema/left-alone.js';
import { ownPartOf } from '../schema/live-schema.js';
import { withinSchemas } from '../schema/read.js';
import type { Live } from '../scratch/compare-with-live.js';
import { publicationChanges, withoutPublications } from './publications.js';

function keysOf(model: SchemaModel): Set<string> {
  return new Set(creationOrder(model).map(({ key }) => key));
}

/**
 * Returns the part of a live schema that belongs to the project. On a table that `scratchSetup` creates, this includes
 * every policy, and every trigger or rule that uses one of the project's objects. `leftOut` names the objects that are
 * assumed to belong to the platform, except those that `scratchSetup` creates or `ignore` names. A trigger, policy or
 * rule that may belong to the project is listed even if `ignore` names it.
 */
export function projectObjects(
  { whole, defaultSchema }: Live,
  platform: SchemaModel | undefined,
  config: Config,
): { model: SchemaModel; leftOut: string[] } {
  const { searchPath } = config.connection;
  const provided = platform ?? emptyModel(whole.engine);
  const isInPlatform = ({ schema }: Named): boolean => provided.schemas.some(({ name }) => name === schema);
  const inSearchPath = searchPath ? withinSchemas(whole, searchPath) : whole;
  const outside = mapMembers(inSearchPath, (member) => (isInPlatform(member) ? undefined : member));
  const own = { ...outside, fingerprints: outside.fingerprints.filter((each) => !isInPlatform(each)) };
  const { live } = ownPartOf(whole, defaultSchema, { own, whole: provided, platform }, config);
  const model = withoutPublications(live);
  const known = new Set([...keysOf(model), ...keysOf(provided)]);
  const isOurs = usesAnyOf(model);
  const doubtful: string[] = [];
  for (const { key, kind, object } of creationOrder(whole)) {
    if (known.has(key) || (kind !== 'trigger' && kind !== 'policy' && kind !== 'rule')) continue;
    if (!isOurs(object) && (kind !== 'policy' || !inSearchPath.policies.includes(object))) continue;
    const table = labelOf({ schema: object.schema, name: object.table ?? '' });
    const canBuild =
      isOnPlatformTable(object, provided) &&
      [`table ${table}`, ...object.dependsOn].every((needed) => known.has(needed));
    if (canBuild) model[ATTACHED[kind]] = [...model[ATTACHED[kind]], object];
    else doubtful.push(key);
  }
  const carried = keysOf(model);
  const unignored = withoutIgnored(inSearchPath, config.ignore, defaultSchema).own;
  const unknown = creationOrder(unignored).filter(({ key }) => !known.has(key) && !carried.has(key));
  // These are the parts of a platform's table that its stand-in from `scratchSetup` lacks. Missing columns are not
  // reported, because a stand-in usually declares only a few.
  const parts = withoutPlatform(unignored, provided).fingerprints.filter(
    ({ kind, whenExtra }) => whenExtra === 'ignore' && kind !== 'column',
  );
  return {
    model,
    leftOut: [...new Set([...doubtful, ...unknown.map(({ key }) => key), ...parts.map(fingerprintLabel)])],
  };
}

/**
 * Gives the statements that put the project's tables into the live database's publications. `leftOut` names those that
 * are in a publication which `ignore` names and `scratchSetup` does not make.
 */
export function projectPublications(
  { live, provided }: Record<'live' | 'provided', Publication[]>,
  model: SchemaModel,
  isIgnored: (named: Named) => boolean,
): { statements: string[]; leftOut: string[] } {
  const tables = new Set(model.tables.map(labelOf));
  const wanted: Publication[] = [];
  const leftOut: string[] = [];
  for (const publication of live) {
    const { name } = publication;
    const entries = publication.entries.filter(({ table }) => !table || tables.has(labelOf(table)));
    const standIn = provided.find((each) => each.name === name);
    const labels = (some: Publication['entries']): string[] =>
      some.map(({ table }) => `${table ? labelOf(table) : 'a schema'} in the publication ${name}`);
    if (!standIn && isIgnored({ name })) {
      leftOut.push(...labels(entries));
      continue;
    }
    const kept = publication.entries.filter(
      (entry) => entries.includes(entry) || standIn?.entries.some(({ add }) => add === entry.add),
    );
    leftOut.push(...labels(publication.entries.filter((entry) => !kept.includes(entry))));
    wanted.push({ ...publication, entries: kept });
  }
  const stillThere = provided.filter(({ name }) => live.some((each) => each.name === name));
  return { statements: publicationChanges(stillThere, wanted), leftOut };
}
