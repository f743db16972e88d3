import type { Database } from '../history/database.js';
import { isMarked } from '../history/protection.js';
import { type Loss, lossesOf } from '../plan/losses.js';
import type { Step } from '../plan/step.js';
import { isDisposable } from './disposable.js';

/** What a person should know before they agree to a plan. */
export interface Caution {
  /** The database has the mark of protection. */
  isMarked: boolean;
  losses?: Loss[];
}

/** A plan as `confirm` gets it. It has a caution only where a person is asked. */
export interface WithCaution {
  caution?: Caution;
}

export async function cautionFor(database: Database, steps: readonly Step[]): Promise<Caution> {
  const marked = await isMarked(database);
  const isForDevelopment = !marked && isDisposable(database);
  return { isMarked: marked, losses: await lossesOf(database, steps, isForDevelopment ? 'large-tables' : 'all') };
}
