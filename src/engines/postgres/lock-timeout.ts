import type { Statement } from '../../sql/script.js';
import { BriefWaits } from '../brief-waits.js';
import type { ConnectOptions } from '../connection.js';
import { maySwallowTimeout, type StartingState } from './session.js';

const SETS_TIMEOUT = /lock_timeout|\bRESET\s+ALL\b/i;
/** A waiter that gives up within this share of deadlock_timeout is gone before those behind it look for a deadlock. */
const SHARE_OF_DEADLOCK_TIMEOUT = 0.4;

function mayCatchTimeout(statement: Statement): boolean {
  return maySwallowTimeout(statement) || (statement.verb === 'DO' && /\bexception\s+when\b/i.test(statement.text));
}

/** Gives the statements that switch a transaction between the brief lock timeout and the ordinary one. */
export class LockTimeout {
  readonly briefWaits?: BriefWaits;
  /** What we have set in the open transaction, if anything. */
  private local?: 'brief' | 'ordinary';
  private isSetByMigration = false;

  constructor(
    { product, deadlockTimeout }: StartingState,
    private readonly options: ConnectOptions,
  ) {
    const { address, lockTimeout, mayWaitBriefly } = options;
    const ms = Math.max(1, Math.floor(deadlockTimeout * SHARE_OF_DEADLOCK_TIMEOUT));
    const isSetByUser = /lock[_-]timeout/i.test(`${address.initSql} ${address.startupOptions}`);
    if (mayWaitBriefly && !isSetByUser && product === 'PostgreSQL' && ms < lockTimeout)
      this.briefWaits = new BriefWaits(ms, SETS_TIMEOUT);
  }

  get isBrief(): boolean {
    return this.local === 'brief';
  }

  /** What must precede these statements of a migration in the open transaction. */
  before(batch: readonly Statement[]): string[] {
    const { briefWaits } = this;
    if (!briefWaits) return [];
    if (briefWaits.isRuledOutBy(batch)) {
      const restoring = this.restore();
      [this.local, this.isSetByMigration] = [undefined, true];
      return restoring;
    }
    if (!briefWaits.wantedFor || this.isSetByMigration || batch.some(mayCatchTimeout)) return this.restore();
    if (this.isBrief) return [];
    this.local = 'brief';
    return [`SET LOCAL lock_timeout = ${briefWaits.ms}`];
  }

  /** This is said anew each time, since a rollback to a savepoint can bring the brief timeout back. */
  restore(): string[] {
    if (!this.local) return [];
    this.local = 'ordinary';
    return [`SET LOCAL lock_timeout = ${this.options.lockTimeout}`];
  }

  noteTransactionEnded(): void {
    this.local = undefined;
  }

  noteReset(): void {
    [this.local, this.isSetByMigration] = [undefined, false];
  }
}
