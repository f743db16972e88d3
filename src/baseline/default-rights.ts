// Default privileges grant rights on each object that a baseline creates, including rights that the original object did
// not have. This file finds the statements that revoke them, by running the baseline on a scratch database that has
// those default privileges.
import { catalogueFor } from '../engines/engines.js';
import { grantChanges, grantLabel } from '../engines/schema/attributes.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import type { Grant, SchemaModel } from '../engines/schema/model.js';
import { isRefusal } from '../sample-rows/snapshot.js';
import type { Replay } from '../scratch/replay.js';
import type { BaselineFile } from './baseline-file.js';
import { blockOf } from './dump.js';
import { runBaseline } from './proof.js';

/**
 * One round corrects the grants, and another corrects their order. Revoking on a table also revokes on its columns, so
 * each of the two may need a further round that restores the column grants.
 */
const ROUNDS = 4;

export function defaultsIn({ grants = [] }: SchemaModel): Grant[] {
  return grants.filter(({ defaults }) => defaults);
}

/**
 * Sets default privileges on the scratch database. A refused statement is skipped: it names a role or schema that does
 * not exist yet, so that default cannot have been set before the migrations.
 */
export async function setDefaults({ run }: Replay, statements: readonly string[]): Promise<void> {
  for (const statement of statements)
    await run.connection.administer(statement).catch((error) => (isRefusal(error) ? undefined : Promise.reject(error)));
}

/** Returns the grants on the schema itself and on those of its objects whose key is in `keys`. */
function grantsByLabel(model: SchemaModel, keys: ReadonlySet<string>): Map<string, Grant> {
  const members = creationOrder(model).flatMap(({ key, object }) => (keys.has(key) ? object : []));
  return new Map([...members, model].flatMap(({ grants = [] }) => grants.map((grant) => [grantLabel(grant), grant])));
}

/**
 * The statements that bring the grants of `found` to those of `wanted`. A privilege is changed only if `plain` agrees,
 * so that the statements change nothing on a database without the default privileges.
 */
function corrections(found: SchemaModel, wanted: SchemaModel, plain: SchemaModel): string[] {
  const keys = new Set(creationOrder(wanted).map(({ key }) => key));
  const sides = [found, wanted, plain].map((model) => grantsByLabel(model, keys));
  return [...new Map(sides.flatMap((side) => [...side]))].flatMap(([label, grant]) => {
    const lists = sides.map((side) => side.get(label)?.privileges ?? grant.usual);
    const agreed = [...new Set(lists.flat())].filter((each) => lists.filter((list) => list.includes(each)).length > 1);
    const [held = [], , withoutDefaults = []] = lists;
    // The set of privileges differs between server versions, so REVOKE ALL is used whenever the privileges to keep can
    // safely be granted again.
    const revokesAll =
      held.some((each) => !agreed.includes(each)) && agreed.every((each) => withoutDefaults.includes(each));
    return revokesAll
      ? [...grantChanges(grant, ['ALL'], []), ...grantChanges(grant, [], agreed)]
      : grantChanges(grant, held, agreed);
  });
}

/**
 * A dump lists an object's roles in the order in which they got their rights. These statements revoke and grant again,
 * to bring `found` into the order of `wanted`, so that the dumps of the two are equal.
 */
function reorderings(found: SchemaModel, wanted: SchemaModel, plain: SchemaModel): string[] {
  const keys = new Set(creationOrder(wanted).map(({ key }) => key));
  const [present, withoutDefaults] = [[...grantsByLabel(found, keys).keys()], grantsByLabel(plain, keys)];
  const lists = new Map<string, Grant[]>();
  for (const grant of grantsByLabel(wanted, keys).values()) {
    const target = grantLabel({ ...grant, to: '' });
    if (grant.usual.length === 0 && !grant.defaults) lists.set(target, [...(lists.get(target) ?? []), grant]);
  }
  return [...lists.values()].flatMap((grants) => {
    const places = grants.map((grant) => present.indexOf(grantLabel(grant)));
    const first = places.findIndex((place, i) => place < (places[i - 1] ?? 0));
    const late = first < 0 ? [] : grants.slice(first);
    // Reordering is skipped if it would explicitly grant a right that comes only from a default privilege.
    if (late.some((grant) => String(withoutDefaults.get(grantLabel(grant))?.privileges) !== String(grant.privileges)))
      return [];
    return late.flatMap((grant) => [
      ...grantChanges(grant, grant.privileges, []),
      ...grantChanges(grant, [], grant.privileges),
    ]);
  });
}

export interface WantedRights {
  /** Reads the scratch database's schema with its rights. */
  read(): Promise<SchemaModel>;
  /** The schema that this database should have, and the one that a database without its default privileges gets. */
  wanted: SchemaModel;
  plain: SchemaModel;
}

/** Runs a baseline's SQL, and returns it followed by the GRANT and REVOKE statements that give the wanted rights. */
export async function withCorrectedRights(
  replay: Replay,
  file: BaselineFile,
  sql: string,
  { read, wanted, plain }: WantedRights,
): Promise<string> {
  const { ddl } = await catalogueFor(wanted.engine);
  const blocks = [sql];
  await runBaseline(replay, file, sql);
  for (let round = 0; round < ROUNDS; round++) {
    const found = await read();
    const needed = corrections(found, wanted, plain);
    const mayReorder = needed.length === 0 && round < ROUNDS - 1;
    const [block] = blockOf(mayReorder ? reorderings(found, wanted, plain) : needed, ddl);
    if (block === undefined) break;
    await runBaseline(replay, file, block);
    blocks.push(block);
  }
  return blocks.join('\n');
}
