import type { Config } from '../config/settings.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import { fingerprintLabel } from '../engines/schema/fingerprint.js';
import { mapMembers, type Named, type SchemaModel, type SchemaObject } from '../engines/schema/model.js';
import {
  ATTACHED,
  isOnPlatformTable,
  schemaOfExtension,
  usesAnyOf,
  withAdditions,
  withoutIgnored,
  withoutPlatform,
} from './left-alone.js';
import { withinSchemas } from './read.js';

/** What the committed migrations build on a scratch database. */
export interface Built {
  /** The part that is compared, and all of it. */
  own: SchemaModel;
  whole: SchemaModel;
  platform?: SchemaModel;
}

/** Leaves out what only the live schema has, where that is the platform's or gets no more than a warning. */
function withoutExtras(
  live: SchemaModel,
  built: SchemaModel,
  platform: SchemaModel | undefined,
  warn: (label: string) => void,
): SchemaModel {
  const builtKeys = new Set(creationOrder(built).map(({ key }) => key));
  const isPlatforms = ({ schema }: Named): boolean => platform?.schemas.some(({ name }) => name === schema) ?? false;
  const rest = mapMembers(live, (member, key) => {
    if (builtKeys.has(key)) return member;
    if (key.startsWith('event ')) warn(key);
    const place = key.startsWith('extension ')
      ? { name: '', schema: schemaOfExtension(member as SchemaObject) }
      : member;
    return key.startsWith('event ') || isPlatforms(place) ? undefined : member;
  });
  const builtLabels = new Set(built.fingerprints.map(fingerprintLabel));
  const fingerprints = live.fingerprints.filter((each) => {
    if (builtLabels.has(fingerprintLabel(each))) return true;
    if (each.whenExtra === 'warn' && !isPlatforms(each)) warn(fingerprintLabel(each));
    return !each.whenExtra && !isPlatforms(each);
  });
  return { ...rest, fingerprints };
}

/** A tenant answers for its own schema and for those that its migrations make, not for the rest of the database. */
function tenantsPart(live: SchemaModel, built: SchemaModel): SchemaModel {
  const extensions = live.extensions.filter(({ name }) => built.extensions.some((made) => made.name === name));
  const schemas = built.schemas.map(({ name }) => name);
  return { ...withinSchemas(live, schemas), extensions };
}

/**
 * Gives `live` with the triggers, policies and rules on the platform's tables that no migration makes, if they use
 * something of the project's. Any other policy there may be the platform's, so it only gets a warning. So does a
 * change to the platform's publication, if the migrations make none.
 */
export function withUnmadeAdditions(
  live: SchemaModel,
  whole: SchemaModel,
  { platform, ...built }: Built,
  { isSameVersion }: { isSameVersion: boolean },
): { live: SchemaModel; extras: string[] } {
  if (!platform) return { live, extras: [] };
  const known = new Set([live, platform].flatMap(creationOrder).map(({ key }) => key));
  const isOurs = usesAnyOf(live);
  const result = { ...live };
  const extras: string[] = [];
  for (const { key, kind, object } of creationOrder(whole)) {
    if (kind !== 'trigger' && kind !== 'policy' && kind !== 'rule') continue;
    if (known.has(key) || !isOnPlatformTable(object, platform)) continue;
    if (isOurs(object)) result[ATTACHED[kind]] = [...result[ATTACHED[kind]], object];
    else if (kind === 'policy') extras.push(key);
  }
  // Another version of the server stores other facts about an equal publication.
  for (const provided of platform.fingerprints.filter(({ kind }) => kind === 'publication' && isSameVersion)) {
    const label = fingerprintLabel(provided);
    const [made, found] = [built.whole, whole].map(
      ({ fingerprints }) => fingerprints.find((each) => fingerprintLabel(each) === label)?.hash,
    );
    if (made === provided.hash && found !== undefined && found !== made) extras.push(`a change to ${label}`);
  }
  return { live: result, extras };
}

/** Gives the part of the live schema that the migrations answer for, and the names of what gets only a warning. */
export function ownPartOf(
  whole: SchemaModel,
  defaultSchema: string,
  built: Built,
  { ignore, connection }: Config,
): { live: SchemaModel; extras: string[] } {
  const { platform } = built;
  const { own } = withoutIgnored(platform ? withoutPlatform(whole, platform) : whole, ignore, defaultSchema);
  const compared = platform ? withAdditions(own, whole, built.whole, platform) : own;
  const extras: string[] = [];
  const live = withoutExtras(
    connection.searchPath ? tenantsPart(compared, built.own) : compared,
    built.own,
    platform,
    (label) => extras.push(label),
  );
  return { live, extras };
}
