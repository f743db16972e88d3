import { AsyncLocalStorage } from 'node:async_hooks';

export interface CodeOwner {
  readonly file: string;
  /** This is set once the migration's code has returned and is no longer waited for. */
  isAbandoned: boolean;
}

/** The migration whose code started what is running now. Node hands it on to every callback and promise. */
export const codeOwner = new AsyncLocalStorage<CodeOwner | undefined>();

/** Runs work that does not count as a migration's own, although its code may have asked for it. */
export function asRunner<T>(work: () => T): T {
  return codeOwner.run(undefined, work);
}
