import { MilepostError } from '../../errors.js';
import type { Context } from '../context.js';

/** This is shown what is about to happen, and says whether it may. */
export type Confirm<T> = (plan: T) => boolean | Promise<boolean>;

/** Throws unless the plan may go ahead. `required` says when that takes a `confirm` function. */
export async function assertConfirmed<T>(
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
