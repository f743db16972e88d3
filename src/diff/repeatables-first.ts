import { catalogueFor } from '../engines/engines.js';
import { creationOrder } from '../engines/schema/creation-order.js';
import type { SchemaModel } from '../engines/schema/model.js';
import { mentions, plain, type SchemaChange } from '../engines/schema/transition.js';
import { DIALECTS } from '../sql/dialects/all.js';

/**
 * A new database runs its repeatable migrations last, after an up that may need their routines and views. This gives
 * the statements that make those first. `current` is the schema with the repeatables, and `versioned` that without
 * them.
 */
export async function neededFromRepeatables(
  changes: readonly SchemaChange[],
  current: SchemaModel,
  versioned: SchemaModel,
): Promise<SchemaChange[]> {
  const { ddl } = await catalogueFor(current.engine);
  const present = new Set(creationOrder(versioned).map(({ key }) => key));
  const script = changes
    .map(({ sql }) => sql)
    .filter((sql) => !sql.startsWith('DROP '))
    .join(';');
  const candidates = creationOrder(current).flatMap(({ key, kind, object }) =>
    (kind === 'routine' || kind === 'view') && !present.has(key) ? { key, object } : [],
  );
  const needed = new Set<string>();
  // Each comes after what it needs.
  for (const { key, object } of candidates.toReversed()) {
    if (!needed.has(key) && !mentions(script, new Set([object.name]), DIALECTS[current.engine])) continue;
    for (const each of [key, ...object.dependsOn]) needed.add(each);
  }
  const objects = candidates.filter(({ key }) => needed.has(key)).map(({ object }) => object);
  const statements = objects.flatMap((object) => ddl.createObject({ ...object, comment: undefined }));
  const [first, ...rest] = plain(
    ...ddl.preamble(objects),
    ...statements.map((sql) => sql.replace(/^CREATE /, 'CREATE OR REPLACE ')),
  );
  const cautions = [
    'A new database runs its repeatable migrations after this one, so what it needs of them is made here too',
  ];
  return first ? [{ ...first, cautions }, ...rest] : [];
}
