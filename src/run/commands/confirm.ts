import { MilepostError } from '../../errors.js';
import type { Context } from '../history/database.js';

/** Is shown what is about to happen, and says whether it may. */
export type Confirm<T> = (plan: T) => boolean | Promise<boolean>;

export async function confirmed<T>(
  { config }: Context,
  confirm: Confirm<T> | undefined,
  plan: () => T,
  required: 'if-protected' | 'never',
): Promise<void> {
  if (confirm && !(await confirm(plan()))) throw new MilepostError('NOT_CONFIRMED', 'Cancelled. Nothing was changed.');
  if (confirm || required === 'never' || !config.protected) return;
  throw new MilepostError('NOT_CONFIRMED', 'This database is protected.', {
    hint: 'Nothing was changed. Pass `confirm: () => true` to go ahead.',
  });
}
