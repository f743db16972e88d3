import type { TableSize } from '../engines/schema/live-changes.js';
import { labelOf, type Named } from '../engines/schema/model.js';
import type { Statement } from '../sql/script.js';
import { operationOf } from '../sql/statements/read.js';
import { originalSources, TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import type { QualifiedName } from '../sql/tokens.js';

/**
 * Finds the live tables whose rows a table holds at any point of a run, which may rename a table, move it, copy it or
 * make it a partition. A search path can change what a name means, so in doubt it counts a table too many.
 */
export class RowSources {
  private readonly tracker = new TableTracker();
  /** The tables that have had a name which was not theirs at first, or rows of others, by that name without its schema. */
  private readonly bearers = new Map<string, Set<TrackedTable>>();

  constructor(private readonly live: readonly TableSize[]) {}

  note(statement: Statement): void {
    const operation = operationOf(statement);
    if (operation.kind === 'other' || (operation.kind === 'query' && operation.reads.length === 0)) return;
    this.tracker.note(operation);
    for (const table of this.tracker.present) {
      const { name, original, filledFrom } = table;
      if (filledFrom.size > 0 || (original && labelOf(original) !== labelOf(name)))
        this.bearers.set(name.name, (this.bearers.get(name.name) ?? new Set<TrackedTable>()).add(table));
    }
  }

  private liveTablesCalled({ schema, name }: QualifiedName): TableSize[] {
    const namesakes = this.live.filter(({ table }) => table.name === name);
    const exact = namesakes.filter(({ table }) => schema !== undefined && table.schema === schema);
    return exact.length > 0 ? exact : namesakes;
  }

  of(table: Named): TableSize[] {
    const own = this.live.filter((each) => labelOf(each.table) === labelOf(table));
    // A table in a renamed schema is known to the tracker only once it is asked for.
    const { original = table } = this.tracker.get(table);
    const moved = labelOf(original) === labelOf(table) ? [] : [original];
    const others = [...moved, ...[...(this.bearers.get(table.name) ?? [])].flatMap(originalSources)];
    return [...new Set([...own, ...others.flatMap((name) => this.liveTablesCalled(name))])];
  }
}
