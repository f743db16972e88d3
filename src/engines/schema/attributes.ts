// The statements that give objects their details, owners and grants. They come after those that build the objects.
import type { Ddl } from './catalogue.js';
import { words } from './clauses.js';
import { creationOrder } from './creation-order.js';
import type { Attributes, Detail, Grant, SchemaModel } from './model.js';
import { pairBy } from './transition.js';

const WITH_OPTION = ' WITH GRANT OPTION';

export function detailKey({ kind, object }: Detail): string {
  return `${kind} ${object}`;
}

function defaultsClause({ defaults }: Grant): string {
  return words(defaults?.role && `FOR ROLE ${defaults.role}`, defaults?.schema && `IN SCHEMA ${defaults.schema}`);
}

/** Names a grant for people, in a way that no other grant is named. */
export function grantLabel(grant: Grant): string {
  const { to, on, column, defaults } = grant;
  return words(`to ${to} on`, defaults && 'new', on, column && `(${column})`, defaultsClause(grant));
}

export function grantChanges(grant: Grant, held: readonly string[], wanted: readonly string[]): string[] {
  const { on, to, column, defaults } = grant;
  const bare = (privilege: string): string => privilege.replace(WITH_OPTION, '');
  const lost = held.filter((privilege) => !wanted.includes(privilege) && !wanted.includes(privilege + WITH_OPTION));
  const gained = wanted.filter((privilege) => !held.includes(privilege) && !held.includes(privilege + WITH_OPTION));
  const statement = (verb: string, privileges: string[], tail: string): string[] => {
    const list = privileges.map((privilege) => words(bare(privilege), column && `(${column})`)).join(', ');
    return list
      ? [words(defaults && 'ALTER DEFAULT PRIVILEGES', defaultsClause(grant), verb, list, `ON ${on}`, tail)]
      : [];
  };
  return [
    ...statement(
      'REVOKE',
      lost.filter((privilege) => !wanted.includes(bare(privilege))),
      `FROM ${to}`,
    ),
    ...statement(
      'REVOKE GRANT OPTION FOR',
      lost.filter((privilege) => wanted.includes(bare(privilege))),
      `FROM ${to}`,
    ),
    ...statement(
      'GRANT',
      gained.filter((privilege) => privilege === bare(privilege)),
      `TO ${to}`,
    ),
    ...statement(
      'GRANT',
      gained.filter((privilege) => privilege !== bare(privilege)),
      `TO ${to}${WITH_OPTION}`,
    ),
  ];
}

function grantsBetween({ grants: from = [] }: Attributes, { grants: to = [] }: Attributes): string[] {
  const { removed, added, kept } = pairBy(from, to, grantLabel);
  return [
    ...removed.flatMap((grant) => grantChanges(grant, grant.privileges, grant.usual)),
    ...kept.flatMap(([old, grant]) => grantChanges(grant, old.privileges, grant.privileges)),
    ...added.flatMap((grant) => grantChanges(grant, grant.usual, grant.privileges)),
  ];
}

function detailsBetween({ details: from = [] }: Attributes, { details: to = [] }: Attributes): string[] {
  const { removed, added } = pairBy(from, to, (detail) => `${detailKey(detail)} ${detail.value}`);
  return [...removed.flatMap(({ unset = [] }) => unset), ...added.flatMap(({ set = [] }) => set)];
}

/**
 * Gives the statements from the attributes of `from` to those of `to`, or without `from` those for a new schema. A new
 * owner changes an object's grants, so the two lists may have to be found in turn.
 */
export function attributeChanges(
  from: SchemaModel | undefined,
  to: SchemaModel,
  ddl: Ddl,
): { first: string[]; grants: string[] } {
  const before = new Map((from ? creationOrder(from) : []).map(({ key, object }) => [key, object]));
  const members = creationOrder(to).map((member) => ({ member, old: before.get(member.key) ?? ({} as Attributes) }));
  const pairs: [Attributes, Attributes][] = [
    ...members.map(({ member, old }): [Attributes, Attributes] => [old, member.object]),
    [from ?? {}, to],
  ];
  return {
    first: [
      ...pairs.flatMap(([old, wanted]) => detailsBetween(old, wanted)),
      ...members.flatMap(({ member, old }) =>
        old.owner === member.object.owner ? [] : (ddl.setOwner?.(member) ?? []),
      ),
    ],
    grants: [
      ...(from ? [] : members.flatMap(({ member }) => ddl.undoDefaults?.(member, to) ?? [])),
      ...pairs.flatMap(([old, wanted]) => grantsBetween(old, wanted)),
    ],
  };
}
