import { settle } from '../../files/settle.js';
import { misuse } from '../../sql/tag.js';
import type { Database } from '../history/database.js';
import { asRunner, codeOwner } from './code-owner.js';
import { PromiseTracker } from './promise-tracker.js';
import { SEES_STRAY_WORK, StrayWork } from './stray-work.js';

/** Sees to it that the work which a migration's code does not await is finished, or else reported under its name. */
export class CodeWatch {
  readonly promises = new PromiseTracker();
  private readonly stray: StrayWork;
  private calls = 0;
  private hasWarnedOfLateUse = false;

  constructor(
    private readonly file: string,
    private readonly emit: Database['emit'],
  ) {
    this.stray = new StrayWork(file);
  }

  /** Runs a call of `db`. */
  track<T>(work: () => Promise<T>): Promise<T> {
    if (this.stray.isAbandoned) return this.refuseLateUse();
    this.calls++;
    return asRunner(() => this.promises.track(work));
  }

  /** Runs a function that the code has given to `db`. */
  callBack<T>(work: () => T): T {
    return codeOwner.run(this.stray, work);
  }

  private refuseLateUse(): Promise<never> {
    const problem = `${this.file} used \`db\` after it had ended. That query was not run.`;
    if (!this.hasWarnedOfLateUse) {
      const message = `${problem} Await all of its work, and make up for what was lost in a new migration.`;
      asRunner(() => this.emit({ type: 'warning', message }));
    }
    this.hasWarnedOfLateUse = true;
    // Nothing awaits abandoned work, so a rejection would end the process in the middle of another migration.
    if (codeOwner.getStore()?.isAbandoned) return new Promise(() => {});
    return Promise.reject(Object.assign(misuse(problem), { isLateUse: true }));
  }

  /** Runs the code until it has returned and its work has ended, or until `aborted` rejects. */
  async run(code: () => unknown, aborted: Promise<never>): Promise<unknown> {
    const whole = async (): Promise<unknown> => {
      const returned = await codeOwner.run(this.stray, code);
      const left = await this.stray.finish(() => this.promises.settled().then(() => this.calls));
      this.stray.isAbandoned = true;
      if (left) {
        const message = `${this.file} returned while a ${left} of its own was still ${left === 'promise' ? 'pending' : 'running'}. Work that it does not await is lost.`;
        this.emit({ type: 'warning', message });
      }
      return returned;
    };
    if (!SEES_STRAY_WORK) {
      const message = `This runtime cannot show whether ${this.file} awaits all of its work. What it does not await is lost.`;
      this.emit({ type: 'warning', message });
    }
    const stop = this.stray.watch();
    try {
      return await settle(Promise.race([whole(), aborted]));
    } finally {
      stop();
    }
  }
}
