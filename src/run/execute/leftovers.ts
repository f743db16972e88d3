import type { Connection } from '../../engines/connection.js';
import { ENGINES } from '../../engines/engines.js';
import type { Part } from '../../engines/parts.js';
import type { Operation } from '../../sql/statements/operations.js';
import { operationOf } from '../../sql/statements/read.js';
import { undoingBefore } from '../history/half-done.js';
import type { PartsDone } from '../history/progress.js';

export interface Cleared {
  /** A phrase for each thing that was removed. */
  removed: string[];
  /** The part turned out to have run to its end. */
  hasTakenEffect?: boolean;
}

function read({ dialect }: Connection, text: string): Operation {
  return operationOf({ text, rules: dialect.rules });
}

/** Removes what a part leaves if it stops half-way, as far as that can only do harm. */
export async function clearPart(connection: Connection, part: Part | undefined): Promise<Cleared> {
  if (part?.kind === 'copy') {
    const { liveChanges } = await ENGINES[connection.dialect.name].loadLiveChanges();
    const hasTakenEffect = await liveChanges.clearCopy?.(part.copy, connection);
    return { removed: [`any triggers and copies that were made to change ${part.copy.table}`], hasTakenEffect };
  }
  if (part?.kind !== 'standalone') return { removed: [] };
  // The undo names the schema, which the statement may have left to a search path that is no longer set.
  const undo = part.undo === undefined ? undefined : read(connection, part.undo);
  const schema = undo?.kind === 'drop' ? undo.names[0]?.schema : undefined;
  const dropped = await connection.resumption.dropInvalidIndex?.(read(connection, part.sql), schema);
  return { removed: dropped ? [`the invalid index ${dropped}`] : [] };
}

/** The statements that drop the checks which the parts have added under a name of ours, only to drop them later. */
export function helperChecks(connection: Connection, { plan, done }: PartsDone): { name: string; drop: string }[] {
  const droppedBy = (text: string): string[] => {
    const operation = read(connection, text);
    const actions = operation.kind === 'alter-table' ? operation.actions : [];
    return actions.flatMap((action) => (action.kind === 'drop-constraint' && action.name) || []);
  };
  const droppedLater = plan
    .slice(done)
    .flatMap((part) => (part.kind === 'transaction' ? part.sql.flatMap(droppedBy) : []));
  return undoingBefore(plan, done).flatMap((drop) =>
    droppedBy(drop)
      .filter((name) => /^milepost_[\da-f]{12}$/.test(name) && droppedLater.includes(name))
      .map((name) => ({ name, drop })),
  );
}
