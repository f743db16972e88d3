import { codeOf } from '../../errors.js';
import { postgres } from '../../sql/dialects/postgres.js';
import type { Statement } from '../../sql/script.js';
import type { Connection } from '../connection.js';
import { DatabaseError } from '../database-error.js';
import type { Backend } from './backend.js';
import * as queries from './guard-queries.js';

export { REACHES_OUTSIDE } from './guard-queries.js';

const MOST_LOOKS = 10;
const RUNS_CODE = new Set(['DO', 'CALL', 'SELECT', 'WITH', 'INSERT', 'UPDATE', 'DELETE', 'MERGE', 'EXECUTE', 'VALUES']);
const MAY_BUILD_COPY = /\bCOPY\b|\bEXECUTE\s+(?!(FUNCTION|PROCEDURE|ON)\b)/i;
const SHARED: Record<string, string> = {
  pg_authid: 'a role',
  pg_auth_members: 'the members of a role',
  pg_database: 'another database',
  pg_db_role_setting: 'the settings of a role or of another database',
  pg_foreign_server: 'a link to another server',
};

function refusal(reason: string): DatabaseError {
  return new DatabaseError(reason, 'other', Object.assign(new Error(reason), { code: queries.REACHES_OUTSIDE }));
}

/** Keeps a replay inside its scratch database on a server that also holds real data, or inside a throwaway server. */
export class ServerGuard {
  /** The names of the watched catalogues, by oid. */
  private watched = new Map<unknown, string>();
  /** The superuser that runs the replay, if it is one. Other users are kept from the server's files by their rights. */
  private superuser?: string;
  private hasRole = false;
  /** Whether the database has a routine that may run a COPY. */
  private mayHideCopy = false;

  /** `name` is that of the scratch database, and also of the role that tries each statement first. */
  constructor(
    private readonly admin: Connection,
    private readonly name: string,
    private readonly limit: 'database' | 'server',
  ) {}

  /** Prepares the database, before anything is replayed in it. */
  async start(backend: Backend): Promise<void> {
    if (this.watched.size > 0) return;
    this.watched = new Map(
      (await backend.send([queries.WATCHED_CATALOGUES])).rows
        .filter(({ name }) => this.limit === 'database' || queries.LEAD_OUTSIDE.includes(String(name)))
        .map(({ oid, name }) => [oid, String(name)]),
    );
    const { rows } = await backend.send([
      'SELECT rolname FROM pg_catalog.pg_roles WHERE rolname = session_user AND rolsuper',
    ]);
    this.superuser = rows[0]?.rolname as string | undefined;
    await this.disarm(backend);
  }

  private async disarm(backend: Backend): Promise<void> {
    if (!this.superuser) return;
    const { rows } = await backend.send(["SELECT pg_catalog.current_setting('role') AS role"]);
    await backend.send([
      'SET ROLE NONE',
      queries.disarmFunctions(this.limit === 'server' ? queries.FILE_READERS : []),
      `SET ROLE ${postgres.quoteText(String(rows[0]?.role))}`,
    ]);
  }

  /**
   * Our other connection sees only what is committed. Someone else may create or drop a database between the two looks,
   * so a difference counts only if it stays.
   */
  private async changesRealDatabases(backend: Backend): Promise<boolean> {
    for (let look = 0; look < MOST_LOOKS; look++) {
      const ours = await backend.send([queries.OF_REAL_DATABASES]);
      const committed = await this.admin.select(queries.OF_REAL_DATABASES);
      if (ours.rows[0]?.facts === committed.rows[0]?.facts) return false;
    }
    return true;
  }

  /** Throws if the open transaction has changed anything that the server shares. */
  async assertContained(backend: Backend): Promise<void> {
    const { rows } = await backend.send([
      'SET CONSTRAINTS ALL IMMEDIATE',
      queries.changedCatalogues([...this.watched.keys()]),
    ]);
    const changed = rows.map(({ oid }) => String(this.watched.get(oid)));
    let culprit = changed.find((name) => !queries.BY_DATABASE.includes(name));
    if (!culprit && changed.length > 0 && (await this.changesRealDatabases(backend))) culprit = changed.at(-1);
    if (culprit) throw refusal(`it changes ${SHARED[culprit] ?? `the catalogue ${culprit}`}.`);
  }

  /** Runs `work` and takes it back. Gives the error that it ended with, if any. */
  private async tryAndRollBack(
    backend: Backend,
    inTransaction: boolean,
    work: () => Promise<unknown>,
  ): Promise<unknown> {
    const query = (await backend.send([queries.SEQUENCE_STATES])).rows[0]?.query;
    const restore = query ? (await backend.send([String(query)])).rows.map((row) => String(row.restore)) : [];
    await backend.send([inTransaction ? 'SAVEPOINT milepost_trial' : 'BEGIN']);
    const failure = await work().then(
      () => undefined,
      (error) => error,
    );
    await backend.send([
      ...(inTransaction ? ['ROLLBACK TO milepost_trial', 'RELEASE milepost_trial'] : ['ROLLBACK']),
      ...restore,
    ]);
    // A cancel ends the real statement too.
    if (codeOf(failure) === queries.REACHES_OUTSIDE || codeOf(failure) === '57014') throw failure;
    return failure;
  }

  /**
   * No catalogue shows a COPY to a file or a program, and a superuser cannot be denied one. So code that may hide one
   * is first tried by a role that has the superuser's objects but not its powers.
   */
  private async refuseHiddenCopy(
    backend: Backend,
    inTransaction: boolean,
    work: () => Promise<unknown>,
  ): Promise<void> {
    if (!this.hasRole)
      await this.admin.administer(
        `CREATE ROLE ${this.name} NOLOGIN BYPASSRLS ${this.limit === 'server' ? 'CREATEROLE CREATEDB ' : ''}IN ROLE ${postgres.quoteName(this.superuser ?? '')}`,
      );
    this.hasRole = true;
    const failure = await this.tryAndRollBack(backend, inTransaction, async () => {
      await backend.send([`SET LOCAL ROLE ${this.name}`]);
      await work();
    });
    const { routine, message = '' } =
      (failure as { cause?: { routine?: string; message?: string } } | undefined)?.cause ?? {};
    // Reading a file changes no real data. A throwaway server has no files that are meant for it.
    const isAllowed = this.limit === 'database' && /from a file/.test(message);
    if (codeOf(failure) === '42501' && routine === 'DoCopy' && !isAllowed)
      throw refusal("it runs a COPY on the server's files or programs.");
  }

  /** Runs statements of a migration through `work`. Outside a transaction, they are one block that may commit. */
  async run<T>(
    backend: Backend,
    batch: readonly Statement[],
    inTransaction: boolean,
    work: () => Promise<T>,
  ): Promise<T> {
    const first = batch[0] as Statement;
    const mayCommit = !inTransaction && (first.verb === 'DO' || first.verb === 'CALL');
    const trial = async (): Promise<unknown> => {
      if (!mayCommit) return work();
      await backend.send([queries.PROCEDURES_WITHOUT_COMMITS]);
      return first.verb === 'DO' ? backend.send([queries.withoutCommits(first.text)]) : work();
    };
    const withCopy = batch.filter(
      ({ verb, text }) => (verb === 'DO' || verb === 'CREATE') && MAY_BUILD_COPY.test(text),
    );
    this.mayHideCopy ||= withCopy.some(({ text }) => /\bCREATE\s+(OR\s+REPLACE\s+)?(FUNCTION|PROCEDURE)\b/i.test(text));
    const runsCode = batch.some(({ verb, effect }) => RUNS_CODE.has(verb) && effect !== 'session');
    if (this.superuser && runsCode && (this.mayHideCopy || withCopy.length > 0))
      await this.refuseHiddenCopy(backend, inTransaction, trial);
    if (mayCommit) await this.tryAndRollBack(backend, false, () => trial().then(() => this.assertContained(backend)));
    const result = await work();
    if (batch.some(({ verb, text }) => verb !== 'INSERT' && /\bEXTENSION\b/i.test(text))) await this.disarm(backend);
    return result;
  }

  async end(): Promise<void> {
    if (this.hasRole) await this.admin.administer(`DROP ROLE IF EXISTS ${this.name}`);
  }
}

declare module '../address.js' {
  interface ScratchMark {
    guard?: ServerGuard;
  }
}
