import type { TableTracker } from '../../../sql/statements/table-tracker.js';
import type { OnlineRequest, OnlineScript, Work } from '../../schema/live-changes.js';
import type { Named } from '../../schema/model.js';
import type { Sandbox } from './sandbox.js';

/** What every stage of planning one script needs. */
export interface ScriptContext {
  script: OnlineScript;
  request: OnlineRequest;
  sandbox: Sandbox;
  /** It follows tables into other schemas, where the sandbox's temporary copies cannot go. */
  tracker: TableTracker;
  /** The oids of the copies that were there before the script. */
  existing: ReadonlySet<string>;
}

export interface LargeWork {
  table: string;
  work: Work;
}

/** Whether a copy stands for a large table that was there before the script. */
export async function isLargeCopy({ existing, request, sandbox }: ScriptContext, oid = ''): Promise<boolean> {
  if (!existing.has(oid)) return false;
  return request.isLarge(sandbox.originals.get(oid)?.named ?? { name: sandbox.relations.get(oid)?.name ?? '' });
}

export async function firstLarge({ request }: ScriptContext, tables: readonly Named[]): Promise<Named | undefined> {
  for (const table of tables) if (await request.isLarge(table)) return table;
  return undefined;
}

/** Picks the first work on a large table from the work on each copy. A rewrite comes before any other work. */
export async function largeWorkIn(
  context: ScriptContext,
  work: ReadonlyMap<string, Work>,
): Promise<LargeWork | undefined> {
  const { relations } = context.sandbox;
  for (const [oid, kind] of [...work].sort(([, a], [, b]) => Number(b === 'rewrite') - Number(a === 'rewrite'))) {
    // Several small partitions can add up to a large table, so their parents are asked too.
    for (let each = relations.get(oid); each; each = relations.get(each.parent ?? ''))
      if ((each.oid === oid || work.size > 1) && (await isLargeCopy(context, each.oid)))
        return { table: each.name, work: kind };
  }
  return undefined;
}
