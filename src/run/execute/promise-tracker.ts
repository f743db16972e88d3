import { setImmediate as nextTurn } from 'node:timers/promises';
import { isError } from '../../realms.js';

/** A promise that knows whether anyone has asked for its outcome. `await` and `catch` both go through `then`. */
class WatchedPromise<T> extends Promise<T> {
  asked = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.asked = true;
    return super.then(onValue, onError);
  }
}

/** Keeps track of the promises that a code migration was given, so that none it forgot to await is lost. */
export class PromiseTracker {
  /** The stack of the latest call. */
  lastCaller?: Error;
  private readonly pending = new Set<Promise<unknown>>();
  private readonly failures: { promise: WatchedPromise<unknown>; error: unknown }[] = [];

  track<T>(work: () => Promise<T>): Promise<T> {
    // The error is made now, so that its stack holds the line of the user's call.
    const caller = new Error();
    this.lastCaller = caller;
    const promise = new WatchedPromise<T>((resolve) => resolve(work()));
    const outcome: Promise<unknown> = promise
      .then(undefined, (error) => {
        if (isError(error) && !('caller' in error)) Object.assign(error, { caller });
        this.failures.push({ promise, error });
      })
      .then(() => this.pending.delete(outcome));
    promise.asked = false;
    this.pending.add(outcome);
    return promise;
  }

  /** Waits for all of them, and for those that they start in turn. Throws a failure that nobody asked about. */
  async settled(): Promise<void> {
    do {
      await Promise.all(this.pending);
      await nextTurn();
    } while (this.pending.size > 0);
    const unseen = this.failures.find(({ promise }) => !promise.asked);
    if (unseen) throw unseen.error;
  }
}
