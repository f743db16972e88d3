// What `reset` must not do to other databases.
import type { MilepostError } from '../errors.js';
import type { Database } from '../run/history/database.js';
import { type Reach, stateOf } from '../run/plan/other-databases.js';
import { errorAt } from '../sql/script.js';
import type { Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';

const DESTROYS: readonly Reach['effect'][] = ['update', 'remove', 'empty'];

function refusal({ statement, database, table }: Reach, action: string): MilepostError {
  return errorAt(
    'UNSAFE_MIGRATION',
    statement,
    `this statement would ${action} ${table ? `the table ${table.name} of ` : ''}another database, ${database}.`,
    'Nothing was changed. If the file is meant for this database, take out what names the other one, such as a USE. Otherwise drop what the migrations make there yourself first.',
  );
}

function failsIfThere(operation: Operation): boolean {
  return 'orReplace' in operation && !operation.orReplace && !operation.ifNotExists;
}

/** Refuses statements that would destroy rows in another database, or fail because it has what they create. */
export async function assertHarmlessOutside(database: Database, reaches: readonly Reach[]): Promise<void> {
  const cleared = new Set<string>();
  for (const reach of reaches) {
    const { statement, table, effect } = reach;
    const [whole, key] = [JSON.stringify([reach.database]), JSON.stringify([reach.database, table?.name])];
    const destroys = DESTROYS.includes(effect);
    const creates = effect === 'create' && failsIfThere(operationOf(statement));
    if (reach.database === undefined || !(destroys || creates) || cleared.has(whole) || cleared.has(key)) continue;
    const state = await stateOf(database, reach);
    if (destroys && state === 'rows') throw refusal(reach, 'destroy rows in');
    if (creates && state !== 'absent') throw refusal(reach, 'fail to create again');
    cleared.add(table ? key : whole);
  }
}
