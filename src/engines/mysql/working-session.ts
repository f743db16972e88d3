import type { ConnectOptions } from '../connection.js';
import { type Client, closeClient } from './driver.js';
import { isLostLock, lostLockError, type MovableLock } from './lock.js';
import { connectClient, logInAgain } from './login.js';
import { type Server, type StartingState, setUp } from './session.js';

/** This fails if a variable of ours has outlived a login, as it may behind a proxy that answers the login itself. */
const ASSERT_NEW = 'SET @milepost_fence = ~0 + (@milepost_0 IS NOT NULL)';

/** The session in which migrations run. It can be exchanged for a new one, and the lock passes on to that. */
export class WorkingSession {
  lock?: MovableLock;
  private canLogInAgain = true;

  constructor(
    public client: Client,
    public startingState: StartingState,
    private readonly server: Server,
    private readonly options: ConnectOptions,
  ) {}

  async connectAgain(): Promise<Client> {
    return (await connectClient(this.options.address, this.options.runner))[0];
  }

  private async startOnSameConnection(takeLock: readonly string[]): Promise<StartingState | undefined> {
    if (!this.canLogInAgain || this.startingState.needsOwnConnection) return undefined;
    // Some versions of the server keep the last id through a login.
    const first = [ASSERT_NEW, ...takeLock, 'DO LAST_INSERT_ID(0)'];
    // A failure that has another cause than the second login comes again on the new connection, and is reported there.
    const state = (await logInAgain(this.client, this.options.address))
      ? await setUp(this.client, this.server, this.options, first).catch(() => undefined)
      : undefined;
    this.canLogInAgain = state !== undefined;
    return state?.needsOwnConnection ? undefined : state;
  }

  private async startOnNewConnection(takeLock: readonly string[]): Promise<StartingState> {
    await closeClient(this.client);
    this.client = await this.connectAgain();
    return setUp(this.client, this.server, this.options, takeLock);
  }

  /** Only the end of a session clears its variables, modes, locks, roles and temporary tables. */
  async renew(): Promise<void> {
    try {
      const takeLock = (await this.lock?.prepareToMove()) ?? [];
      this.startingState = (await this.startOnSameConnection(takeLock)) ?? (await this.startOnNewConnection(takeLock));
    } catch (error) {
      // Nothing more may be sent in a session that lacks the lock or the user's settings.
      await this.close();
      throw isLostLock(error) ? lostLockError() : error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([closeClient(this.client), this.lock?.close()]);
  }
}
