import { MilepostError } from '../../errors.js';
import type { Context } from '../context.js';

/** This is shown what is about to happen, and says whether it may. */
export type Confirm<T> = (plan: T) => boolean | Promise<boolean>;

/** Throws unless the plan may go ahead. `required` says when that takes a `confirm` function. */
export async function assertConfirmed<T>(
  { config }: Context,
  confirm: Confirm<T> | undefined,
  plan: () => T,
  required: 'always' | 'to-unprotect' | 'if-protected' | 'never',
): Promise<void> {
  if (confirm && !(await confirm(plan()))) throw new MilepostError('NOT_CONFIRMED', 'Cancelled. Nothing was changed.');
  if (confirm || required === 'never' || (required === 'if-protected' && !config.protected)) return;
  throw new MilepostError(
    'NOT_CONFIRMED',
    config.protected || required === 'to-unprotect'
      ? 'This database is protected.'
      : 'This loses data, and needs confirmation.',
    { hint: 'Nothing was changed. Pass `confirm: () => true` to go ahead.' },
  );
}
