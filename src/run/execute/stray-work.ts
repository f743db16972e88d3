import { createHook } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type HookCallbacks, promiseHooks } from 'node:v8';
import { isBusy, kindOf, type Resource, type ResourceKind } from './async-resources.js';
import { type CodeOwner, codeOwner } from './code-owner.js';

/** How long to wait for what may never end, such as a timer, an idle socket or a promise. */
const QUIET_MS = 1000;
/** How long to wait for code that is evidently at work, but comes no nearer to its end. */
const BUSY_MS = 10_000;
const STACKS_PER_RESOURCE = 1000;

/** Whether a promise was chained by Node itself, as `fetch` does, or is the loser of a race. Those may stay pending. */
function isHarmless(origin: Error): boolean {
  const frames = String(origin.stack).split('\n').slice(2);
  const maker = frames.find(
    (frame) => !/\b(Promise|Function)\.(then|catch|finally|all|allSettled) |promise_hooks/.test(frame),
  );
  return /[( ]node:|\b(Promise|Function)\.(race|any) /.test(maker ?? '');
}

/** Bun has no promise hooks. */
export const SEES_STRAY_WORK = !process.versions.bun;

/** Gives the function that stops watching. */
function watchPromises(callbacks: HookCallbacks): () => void {
  return SEES_STRAY_WORK ? (promiseHooks.createHook(callbacks) as () => void) : () => {};
}

/**
 * Code such as `rows.forEach(async …)` returns while its work has yet to reach the database. This follows what one
 * migration's code starts, apart from the work of the runner, of other projects and of the host application.
 */
export class StrayWork implements CodeOwner {
  isAbandoned = false;
  private readonly resources = new Map<number, { kind: ResourceKind; resource: Resource }>();
  private pruneAt = 1000;
  /** A stack is costly, so it is only taken for the promises that come soon after the code or a resource starts. */
  private stacksLeft = STACKS_PER_RESOURCE;
  /** A promise for each `await` or `then` that has yet to go on, with the stack that made it. */
  private readonly waiting = new Map<Promise<unknown>, Error | undefined>();

  constructor(readonly file: string) {}

  /** Starts to follow the code, and gives the function that stops it. */
  watch(): () => void {
    // Each hook slows every promise, so this one is enabled only when it is needed.
    const requestEnds = createHook({
      after: (id) => {
        if (this.resources.get(id)?.kind === 'request') this.resources.delete(id);
      },
    });
    const resources = createHook({
      init: (id, type, _trigger, resource) => {
        if (type === 'PROMISE' || codeOwner.getStore() !== this) return;
        this.stacksLeft = STACKS_PER_RESOURCE;
        const kind = kindOf(type);
        if (!kind) return;
        if (this.resources.size > this.pruneAt) this.pruneAt = 1000 + 2 * this.busyKinds().length;
        this.resources.set(id, { kind, resource });
        if (kind === 'request') requestEnds.enable();
      },
    }).enable();
    const stopPromises = watchPromises({
      init: (promise, parent) => {
        if (parent !== undefined && codeOwner.getStore() === this)
          this.waiting.set(promise, this.stacksLeft-- > 0 ? new Error() : undefined);
      },
      settled: (promise) => this.waiting.delete(promise),
    });
    return () => {
      resources.disable();
      requestEnds.disable();
      stopPromises();
      this.resources.clear();
      this.waiting.clear();
    };
  }

  private busyKinds(): ResourceKind[] {
    for (const [id, { kind, resource }] of this.resources) if (!isBusy(kind, resource)) this.resources.delete(id);
    return [...this.resources.values()].map(({ kind }) => kind);
  }

  private countWaiting(): number {
    for (const [promise, origin] of this.waiting) {
      if (origin && isHarmless(origin)) this.waiting.delete(promise);
      else if (origin) this.waiting.set(promise, undefined);
    }
    return this.waiting.size;
  }

  /**
   * Waits for what the code has left running, for as long as that shrinks. `settled` waits for its queries, and gives
   * their number so far. This gives the kind of what is still running in the end, if anything is.
   */
  async finish(settled: () => Promise<number>): Promise<ResourceKind | 'promise' | undefined> {
    let queries = await settled();
    let least = Number.POSITIVE_INFINITY;
    let [shrankAt, workedAt] = [0, 0];
    for (;;) {
      const [kinds, waiting, now] = [this.busyKinds(), this.countWaiting(), performance.now()];
      const left = kinds.length + waiting;
      if (left === 0) return undefined;
      if (left < least) [least, shrankAt, workedAt] = [left, now, now];
      if (kinds.includes('request') || (waiting > 0 && kinds.some((kind) => kind !== 'timer'))) workedAt = now;
      if (now - workedAt > QUIET_MS || now - shrankAt > BUSY_MS) return kinds[0] ?? 'promise';
      await sleep(10);
      const before = queries;
      queries = await settled();
      if (queries > before && waiting > 0) workedAt = performance.now();
    }
  }
}
