import {
  keyOf,
  OBJECT_KINDS,
  OBJECT_LISTS,
  type ObjectKind,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from './model.js';

export type Member = { key: string } & ({ kind: 'table'; object: Table } | { kind: ObjectKind; object: SchemaObject });

/** A model's tables and objects: by kind and name, except that each comes after what it needs. */
export function creationOrder(model: SchemaModel): Member[] {
  const members = OBJECT_LISTS.flatMap((list): Member[] => [
    ...(list === 'views'
      ? model.tables.map((object): Member => ({ kind: 'table', object, key: keyOf('table', object) }))
      : []),
    ...model[list].map(
      (object): Member => ({ kind: OBJECT_KINDS[list], object, key: keyOf(OBJECT_KINDS[list], object) }),
    ),
  ]);
  const waiting = new Map(members.map((member) => [member.key, member]));
  const ordered: Member[] = [];
  const place = (key: string): void => {
    const member = waiting.get(key);
    if (!member) return;
    waiting.delete(key);
    member.object.dependsOn.forEach(place);
    ordered.push(member);
  };
  for (const { key } of members) place(key);
  return ordered;
}
