import { labelOf, type SchemaModel } from '../engines/schema/model.js';
import { MilepostError } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { compareModels } from '../schema/compare.js';
import { derive } from '../scratch/derive.js';
import { onScratch, type Replay, withReplay } from '../scratch/replay.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { restoreRows } from './restore.js';
import { type Snapshot, takeSnapshot } from './snapshot.js';

/** The schema and rows that a scratch database has after some migrations, before any sample row is stored. */
export interface DatabaseState {
  /** The migrations that lead to this state, in order. */
  migrations: readonly Migration[];
  /** `whole` is the entire schema, and `own` is the part of it that belongs to the project. */
  whole: SchemaModel;
  own: SchemaModel;
  /** The rows that the migrations themselves have stored. */
  rows: Snapshot;
}

const WORDING = { expected: '', extra: '' };

export async function readDatabaseState(
  replay: Replay,
  migrations: readonly Migration[],
  schema: Pick<DatabaseState, 'whole' | 'own'>,
): Promise<DatabaseState> {
  return {
    migrations,
    whole: schema.whole,
    own: schema.own,
    rows: await takeSnapshot(replay.run.connection, schema.whole.tables),
  };
}

/** Compares two schemas including the order of their columns, since a later `SELECT *` depends on that order. */
function isSameSchema(a: SchemaModel, b: SchemaModel): boolean {
  const order = ({ tables }: SchemaModel): string =>
    String(tables.map((table) => `${labelOf(table)} ${table.columns.map(({ name }) => name)}`));
  return order(a) === order(b) && compareModels(a, b, WORDING).length === 0;
}

/**
 * A scratch database on which migrations are tried with sample rows. Replaying the whole history for each trial is
 * slow, so it is reset in place where possible, and is otherwise rebuilt.
 */
export class TrialDatabase {
  private open?: { replay: Replay; close(): Promise<void> };
  /** The migrations that this database's history records as committed or as partly run. */
  private applied: Migration[] = [];
  /** Whether the last migration in `applied` failed partway, which leaves the schema in an unknown state. */
  private isPartial = false;
  private lastState?: DatabaseState;
  /** The files whose downs are known to bring the schema back. */
  readonly provenDowns = new Set<string>();

  private constructor(
    private readonly context: CommandContext,
    private readonly server: ScratchServer,
  ) {}

  static async during<T>(
    context: CommandContext,
    server: ScratchServer,
    work: (database: TrialDatabase) => Promise<T>,
  ): Promise<T> {
    const database = new TrialDatabase(context, server);
    try {
      return await work(database);
    } finally {
      await database.open?.close();
    }
  }

  get replay(): Replay {
    return this.open?.replay as Replay;
  }

  /** Starts again with an empty database, which the caller may use as it likes until the first `resetTo`. */
  async reopen(): Promise<Replay> {
    this.lastState = undefined;
    await this.open?.close();
    this.open = undefined;
    this.open = await new Promise((opened, failed) => {
      const ended: Promise<void> = withReplay(
        this.context,
        this.server,
        (replay) =>
          new Promise<void>((end) => opened({ replay, close: () => Promise.resolve(end()).then(() => ended) })),
      );
      ended.catch(failed);
    });
    return this.replay;
  }

  /** Says that the caller has left the database at `state`, which spares the first trial a replay of the history. */
  continueFrom(state: DatabaseState): void {
    [this.applied, this.isPartial, this.lastState] = [[...state.migrations], false, state];
  }

  private async rebuild({ migrations }: DatabaseState): Promise<void> {
    await (await this.reopen()).apply(migrations).catch(onScratch);
    [this.applied, this.isPartial] = [[...migrations], false];
  }

  /** Runs one direction of a migration. If the migration fails, the error is returned instead of thrown. */
  async attempt(migration: Migration, direction: 'up' | 'down'): Promise<MilepostError | undefined> {
    const failure = await this.replay.attempt(migration, direction);
    const record = this.replay.run.history.recordOf(migration.file);
    this.applied = [...this.applied.filter((each) => each.file !== migration.file), ...(record ? [migration] : [])];
    this.isPartial = Boolean(record?.progress);
    return failure;
  }

  private restore({ whole, rows }: DatabaseState): Promise<boolean> {
    return restoreRows(this.replay.run.connection, whole, rows);
  }

  /**
   * Undoes the last migration with its own down if that has been proven, and else with statements derived from a schema
   * diff. Returns whether the schema then matches `state`.
   */
  private async undoLastMigration(state: DatabaseState): Promise<boolean> {
    const { replay } = this;
    const last = this.applied.pop() as Migration;
    if (this.server.mayHaveChangedRoles(last.file)) return false;
    // The down may still fail on rows, or leave columns in another order.
    if (!this.isPartial && this.provenDowns.has(last.file)) await replay.attempt(last, 'down');
    await replay.forget(last);
    this.isPartial = false;
    const { whole } = await replay.readParted();
    if (isSameSchema(state.whole, whole)) return true;
    if (!(await restoreRows(replay.run.connection, whole, new Map()))) return false;
    try {
      await derive(replay, state.own, [], 'down', replay.run.config.rights ? 'as-in-target' : 'kept');
    } catch (error) {
      if (error instanceof MilepostError && error.code === 'NOT_EXPRESSIBLE') return false;
      throw error;
    }
    return isSameSchema(state.whole, (await replay.readParted()).whole);
  }

  /** Reaches the schema of `state` by undoing or applying migrations. Returns false if the database must be rebuilt. */
  private async resetWithoutRebuild(state: DatabaseState): Promise<boolean> {
    const { applied, lastState } = this;
    const ahead = applied.length - state.migrations.length;
    if (!lastState || state.migrations.slice(0, applied.length).some(({ file }, i) => file !== applied[i]?.file))
      return false;
    if (ahead === 1) return this.undoLastMigration(state);
    if (ahead === 0 && !this.isPartial) return true;
    if (ahead > 0 || applied.length > lastState.migrations.length + 1) return false;
    if (applied.length > lastState.migrations.length && !(await this.undoLastMigration(lastState))) return false;
    if (!(await this.restore(lastState))) return false;
    for (const migration of state.migrations.slice(this.applied.length))
      if (await this.attempt(migration, 'up')) return false;
    return true;
  }

  /** Gives the database exactly the schema and rows of `state`, which removes the sample rows of earlier trials. */
  async resetTo(state: DatabaseState): Promise<void> {
    if (!((await this.resetWithoutRebuild(state)) && (await this.restore(state)))) await this.rebuild(state);
    this.lastState = state;
  }
}
