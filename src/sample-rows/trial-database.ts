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

/** A point in the history, as a scratch database without sample rows has it. */
export interface DatabaseState {
  /** The migrations that build it. */
  migrations: readonly Migration[];
  /** Its whole schema, and the part of that which is the project's own. */
  whole: SchemaModel;
  own: SchemaModel;
  /** The rows that the migrations have left. */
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

/** The order of columns counts too, since a later `SELECT *` depends on it. */
function isSameSchema(a: SchemaModel, b: SchemaModel): boolean {
  const order = ({ tables }: SchemaModel): string =>
    String(tables.map((table) => `${labelOf(table)} ${table.columns.map(({ name }) => name)}`));
  return order(a) === order(b) && compareModels(a, b, WORDING).length === 0;
}

/**
 * A scratch database for trials on rows. It gets back to a state the quick way where that can be checked, and is
 * otherwise built again.
 */
export class TrialDatabase {
  private open?: { replay: Replay; close(): Promise<void> };
  /** The migrations that its history has as committed, or in part. */
  private applied: Migration[] = [];
  /** The last of `applied` has failed, and may have left anything. */
  private isPartial = false;
  private lastState?: DatabaseState;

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

  private async rebuild({ migrations }: DatabaseState): Promise<void> {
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
    await this.replay.apply(migrations).catch(onScratch);
    [this.applied, this.isPartial] = [[...migrations], false];
  }

  /** Runs one direction of a migration, and gives its own failure. */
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

  /** Undoes the last migration by the statements that a diff finds. */
  private async undoLastMigration(state: DatabaseState): Promise<boolean> {
    const { replay } = this;
    await replay.forget(this.applied.pop() as Migration);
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

  /** Gives the database a state's schema and rows, and no others. */
  async resetTo(state: DatabaseState): Promise<void> {
    if (!((await this.resetWithoutRebuild(state)) && (await this.restore(state)))) await this.rebuild(state);
    this.lastState = state;
  }
}
