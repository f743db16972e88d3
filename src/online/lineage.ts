import type { TableSize } from '../engines/schema/live-changes.js';
import { labelOf, type Named } from '../engines/schema/model.js';
import type { Statement } from '../sql/script.js';
import { tableChanges } from '../sql/table-changes.js';
import { mentionsName, shapeOf, TokenReader } from '../sql/tokens.js';

/**
 * Follows the rows of the live tables through the statements of a run, which may rename a table, move it, copy it or
 * make it a partition. It goes by names without their schemas, so it may count a table too many, but none too few.
 */
export class Lineage {
  private readonly inherited = new Map<string, Set<TableSize>>();

  constructor(private readonly live: readonly TableSize[]) {}

  private called(name: string): TableSize[] {
    return [...this.live.filter(({ table }) => table.name === name), ...(this.inherited.get(name) ?? [])];
  }

  private give(name: string, sources: readonly TableSize[]): void {
    this.inherited.set(name, new Set([...(this.inherited.get(name) ?? []), ...sources]));
  }

  note(statement: Statement): void {
    const { verb, text } = statement;
    if (
      !/^(ALTER|RENAME)$/.test(verb) &&
      !(/^(CREATE|INSERT|REPLACE|SELECT|WITH)$/.test(verb) && /\b(SELECT|AS\s+TABLE)\b/i.test(text))
    )
      return;
    const reader = TokenReader.of(statement, 2000);
    const shape = shapeOf(reader.tokens);
    const changes = tableChanges(statement);
    for (const { table, to } of changes) if (to) this.give(to.name, this.called(table.name));
    const [{ table: changed } = { table: undefined }] = changes;
    if (reader.take('ALTER SCHEMA')) {
      for (const size of this.live)
        if (mentionsName(text, size.table.schema ?? 'public')) this.give(size.table.name, [size]);
    } else if (changed && /\bSET SCHEMA\b/.test(shape)) this.give(changed.name, this.called(changed.name));
    else if (verb !== 'ALTER' || /\b(ATTACH|EXCHANGE) PARTITION\b/.test(shape)) {
      const filled = changed ?? (reader.seek('INTO') ? reader.name() : undefined);
      const names = [...this.live.map(({ table }) => table.name), ...this.inherited.keys()];
      const read = names.filter((name) => name !== filled?.name && mentionsName(text, name));
      if (filled && verb !== 'RENAME')
        this.give(
          filled.name,
          read.flatMap((name) => this.called(name)),
        );
    }
  }

  /** The live tables whose rows a table may hold by now. */
  sourcesOf(table: Named): TableSize[] {
    const own = this.live.filter((each) => labelOf(each.table) === labelOf(table));
    return [...new Set([...own, ...(this.inherited.get(table.name) ?? [])])];
  }
}
