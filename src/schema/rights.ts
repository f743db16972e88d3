import { creationOrder } from '../engines/schema/creation-order.js';
import {
  type Attributes,
  type Grant,
  mapMembers,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../engines/schema/model.js';

type Rights = Pick<Attributes, 'owner' | 'grants'>;

const runners = new WeakMap<SchemaModel, string>();

/** The role that a model with rights was made relative to. */
export function runnerOf(model: SchemaModel): string | undefined {
  return runners.get(model);
}

function mapHolders(model: SchemaModel, change: <T extends Attributes>(holder: T) => T): SchemaModel {
  return change(mapMembers(model, change));
}

/** Each server has its own user for migrations, so that one is left unnamed as an owner. */
export function relativeTo(runner: string, model: SchemaModel): SchemaModel {
  const ofRunner = (grant: Grant): Grant =>
    grant.defaults?.role === runner ? { ...grant, defaults: { ...grant.defaults, role: undefined, runner } } : grant;
  const relative = mapHolders(model, (holder) => ({
    ...holder,
    owner: holder.owner === runner ? undefined : holder.owner,
    grants: holder.grants?.map(ofRunner),
  }));
  runners.set(relative, runner);
  return relative;
}

/** Makes the rights in models from two servers comparable: the runners of both count as one role. */
export function withOneRunner(model: SchemaModel, names: readonly string[], isSameVersion: boolean): SchemaModel {
  // Only newer servers have MAINTAIN, which is part of ALL there.
  const known = (privileges: string[]): string[] =>
    privileges.filter((each) => isSameVersion || !each.startsWith('MAINTAIN'));
  const merged = (grant: Grant): Grant => ({
    ...grant,
    to: names.includes(grant.to) ? 'CURRENT_USER' : grant.to,
    privileges: known(grant.privileges),
    usual: known(grant.usual),
  });
  return mapHolders(
    names.reduce((each, name) => relativeTo(name, each), model),
    (holder) => ({ ...holder, grants: holder.grants?.map(merged) }),
  );
}

export function withoutRights(model: SchemaModel): SchemaModel {
  return mapHolders(model, (holder) => ({
    ...holder,
    owner: undefined,
    grants: undefined,
    details: holder.details?.filter(({ nature }) => nature !== 'right'),
  }));
}

/** Leaves out what `attributeChanges` sets. On some engines that includes the owners. */
export function withoutAttributes(model: SchemaModel, owners: 'kept' | 'dropped'): SchemaModel {
  return mapHolders(model, (holder) => ({
    ...holder,
    owner: owners === 'kept' ? holder.owner : undefined,
    grants: undefined,
    details: undefined,
  }));
}

/** Leaves out the details that depend on the server. */
export function withoutServerDetails(model: SchemaModel): SchemaModel {
  return mapHolders(model, (holder) => ({
    ...holder,
    details: holder.details?.filter(({ nature }) => nature !== 'of-server'),
  }));
}

/** A routine whose parameters change has another key, so it takes the rights of those of its name that go. */
function predecessorOf(routine: SchemaObject, from: SchemaModel, to: SchemaModel): Rights | undefined {
  const isNamesake = ({ schema, name, reference }: SchemaObject): boolean =>
    schema === routine.schema && name === routine.name && reference.split(' ')[0] === routine.reference.split(' ')[0];
  const going = from.routines.filter(
    (old) => isNamesake(old) && !to.routines.some(({ reference }) => reference === old.reference),
  );
  const on = routine.reference.replace(/^AGGREGATE/, 'FUNCTION');
  const all = going.map(({ owner, grants }) => ({ owner, grants: grants?.map((grant) => ({ ...grant, on })) }));
  // Where they differ, the first that was locked down wins: a missing right is noticed, and a surplus one is not.
  return all.find(({ grants }) => grants?.some(({ privileges }) => privileges.length === 0)) ?? all[0];
}

function isOfCounter({ on }: Grant, member: Table | SchemaObject): boolean {
  return 'columns' in member && on.startsWith('SEQUENCE ');
}

/** The grants on a column or a sequence that is gone have gone with it. */
function stillApplies(grant: Grant, member: Table | SchemaObject): boolean {
  const bare = (grant.column ?? grant.on.replace(/^SEQUENCE ([^.]*\.)?/, '')).replace(/["`]/g, '');
  if (!('columns' in member)) return grant.column === undefined || member.sql.includes(bare);
  if (!isOfCounter(grant, member))
    return grant.column === undefined || member.columns.some(({ name }) => name === bare);
  return member.columns.some(
    ({ autoIncrement, sequence, name }) => autoIncrement && (sequence ?? `${member.name}_${name}_seq`) === bare,
  );
}

/**
 * Gives `target` with the rights that its tables and objects had in `start`. The new ones, and the schema itself, have
 * whatever they have in `state`.
 */
export function withRightsKept(target: SchemaModel, start: SchemaModel, state: SchemaModel): SchemaModel {
  const byKey = (model: SchemaModel): Map<string, Table | SchemaObject> =>
    new Map(creationOrder(model).map(({ key, object }) => [key, object]));
  const [before, now] = [byKey(start), byKey(state)];
  const kept = mapMembers(withoutRights(target), (member, key) => {
    const earlier =
      before.get(key) ??
      (key.startsWith('routine ') ? predecessorOf(member as SchemaObject, start, target) : undefined);
    const { owner, grants } = earlier ?? now.get(key) ?? {};
    const present = now.get(key) ?? member;
    const ofNewCounters = (present.grants ?? []).filter(
      (grant) => isOfCounter(grant, member) && !grants?.some(({ on }) => on === grant.on),
    );
    return {
      ...member,
      owner,
      grants: [...(grants ?? []).filter((grant) => stillApplies(grant, present)), ...ofNewCounters],
    };
  });
  return {
    ...kept,
    grants: state.grants,
    details: [...(kept.details ?? []), ...(state.details ?? []).filter(({ nature }) => nature === 'right')],
  };
}
