import { codeOf, messageOf } from '../../errors.js';
import { type Dialect, withRules } from '../../sql/dialect.js';
import type { Statement } from '../../sql/script.js';
import type { ConnectOptions, Row, SessionLock, TableRef } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import { Backend } from './backend.js';
import { adoptDefault, changedNames, type Defaults, readDefaults } from './defaults.js';
import { AdvisoryLock } from './lock.js';
import { connectClient } from './login.js';
import { asRunner, dialectOf, leavesLastingTraces, mayChangeSettings, START, type StartingState } from './session.js';

const TOO_MANY_CONNECTIONS = '53300';

/** Gives each migration the session that it would get in a run of its own. */
export class ServerSession {
  dialect: Dialect;
  /** The statements that take on the identity that the run started with. */
  asRunner: string[] = [];
  /** Whether transactions were read-only by default when the run started. */
  startedReadOnly = false;
  /** Whether the current migration may have changed a setting. */
  mayHaveChanged = false;
  /** Whether any migration on this connection may have left what only a new connection is rid of. */
  private hasLastingTraces = false;
  private lock?: AdvisoryLock;
  /** The defaults that this connection started with. They are read before the first migration. */
  private defaults?: Defaults;
  /** The statements that apply the defaults which were set later, where a new connection could not be had. */
  private laterDefaults: string[] = [];
  private readonly warnedOf = new Set<string>();

  constructor(
    public backend: Backend,
    readonly startingState: StartingState,
    private readonly options: ConnectOptions,
  ) {
    this.dialect = dialectOf(startingState);
  }

  /** The statements that turn a cleared connection into the one that a migration starts on. */
  get apply(): string[] {
    return [...this.laterDefaults, ...this.startingState.apply];
  }

  /**
   * Applies the user's settings, and reads what they lead to. Behind a pooler they must not outlast the transaction.
   */
  private async applyAndRead(): Promise<Row> {
    const { pooled } = this.startingState;
    const statements = pooled ? ['BEGIN', ...this.apply, START, 'ROLLBACK'] : [...this.apply, START];
    const row = (await this.backend.send(statements, Number(pooled))).rows[0] as Row;
    this.dialect = withRules(this.dialect, { ...this.dialect.rules, backslashEscapes: row.conforming === 'off' });
    return row;
  }

  async setUp(): Promise<void> {
    const row = await this.applyAndRead();
    this.asRunner = asRunner(this.startingState, row);
    this.startedReadOnly = row.read_only === 'on';
  }

  sessionLock(table: TableRef): SessionLock {
    this.lock = new AdvisoryLock(this.backend, table);
    return this.lock;
  }

  async beforeMigration(): Promise<void> {
    if (this.startingState.product === 'PostgreSQL') this.defaults ??= await readDefaults(this.backend);
  }

  /** Looks at a statement of a migration before it runs. */
  notice(statement: Statement): void {
    this.mayHaveChanged ||= mayChangeSettings(statement);
    this.hasLastingTraces ||= leavesLastingTraces(statement);
  }

  /** Moves to a new connection, and says whether the server had room for it beside the old one. */
  private async reconnect(): Promise<boolean> {
    const { address, runner, emit } = this.options;
    const made = await connectClient(address, runner).catch((cause) => {
      if (codeOf(cause) !== TOO_MANY_CONNECTIONS) throw new DatabaseError(messageOf(cause), 'connection-lost', cause);
    });
    if (!made) return false;
    const [client] = made;
    const next = new Backend(client, emit);
    await this.lock?.moveTo(next).catch(async (error) => {
      await client.end();
      throw error;
    });
    await this.backend.client.end();
    this.backend = next;
    this.laterDefaults = [];
    this.hasLastingTraces = false;
    return true;
  }

  private adoptDefaults(changed: readonly string[], now: Defaults): void {
    this.laterDefaults = changed.flatMap((name) => (now.has(name) ? adoptDefault(name, String(now.get(name))) : []));
    for (const name of changed.filter((each) => !now.has(each) && !this.warnedOf.has(each))) {
      this.warnedOf.add(name);
      const message = `A migration has removed the default of ${name}, but the rest of this run cannot get a new connection and keeps it.`;
      this.options.emit({ type: 'warning', message });
    }
  }

  /** Takes back what a migration has set, and takes on what it has made the default for new connections. */
  async reset(transaction: 'open' | 'none'): Promise<void> {
    const { pooled, clear, product } = this.startingState;
    const { defaults, mayHaveChanged } = this;
    // Behind a pooler, each commit has already cleared the connection that it was on.
    const hasOwnConnection = !pooled || transaction === 'open';
    const dropLocks = !pooled && product === 'PostgreSQL' ? ['SELECT pg_catalog.pg_advisory_unlock_all()'] : [];
    if (hasOwnConnection)
      this.backend.sendLater([...clear, ...dropLocks.flatMap((sql) => this.lock?.keptAcross(sql) ?? sql)]);
    const now = mayHaveChanged && defaults ? await readDefaults(this.backend) : undefined;
    const changed = defaults && now ? changedNames(defaults, now) : [];
    const wantsNew = now && (changed.length > 0 || this.hasLastingTraces) && !pooled && transaction === 'none';
    if (wantsNew && (await this.reconnect())) this.defaults = now;
    else if (now) this.adoptDefaults(changed, now);
    if (changed.length > 0 && transaction === 'none') await this.applyAndRead();
    else if (hasOwnConnection) this.backend.sendLater(this.apply);
    // The server parses all of a round trip before it runs any of it, so what may change the parsing cannot wait.
    if (this.options.address.initSql || this.laterDefaults.length > 0 || (mayHaveChanged && !now))
      await this.backend.flush();
    this.mayHaveChanged = false;
  }

  /** Clears everything, our lock too, and says whether the connection is then as good as a new one. */
  async discardAll(): Promise<boolean> {
    const { backend, defaults } = this;
    try {
      backend.discardUnsent();
      await backend.send(['DISCARD ALL']);
      const mayDiffer = defaults && (this.mayHaveChanged || this.laterDefaults.length > 0);
      return !this.hasLastingTraces && !(mayDiffer && changedNames(defaults, await readDefaults(backend)).length > 0);
    } catch {
      return false;
    }
  }
}
