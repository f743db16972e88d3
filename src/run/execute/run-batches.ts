import type { Row } from '../../engines/connection.js';
import { ENGINES } from '../../engines/engines.js';
import type { Batches, BatchPosition, CatchUp } from '../../engines/parts.js';
import type { Batching, KeyColumn } from '../../engines/schema/live-changes.js';
import { errorAt, type Statement, withText } from '../../sql/script.js';
import { spanOf } from '../../sql/tokens.js';
import { among, clockCallsIn, comparing, type KeyCondition, limiter, withClockStopped } from './batch-sql.js';
import { withRetries } from './retry.js';
import type { ActiveStep } from './run.js';

/** A batch grows or shrinks between these numbers of rows, so that it holds its locks for about this long. */
const [FEWEST_ROWS, MOST_ROWS, BATCH_MS] = [500, 20_000, 50];

function queryRows({ run }: ActiveStep, original: Statement, text: string): Promise<Row[]> {
  const statement = withText(original, text, 'plain');
  return run.connection
    .query({ parts: [text], values: [], keepsTimeZone: true }, statement, 'rows')
    .then(({ rows }) => rows);
}

/** Runs statements on a table in short transactions along its primary key. */
export class BatchRun {
  private size = FEWEST_ROWS;

  private constructor(
    private readonly active: ActiveStep,
    private readonly original: Statement,
    private readonly batches: Batches,
    private readonly batching: Batching,
    private readonly key: readonly KeyColumn[],
  ) {}

  /** `original` is the statement that gets the blame for a failure. */
  static async open(active: ActiveStep, original: Statement, batches: Batches): Promise<BatchRun> {
    const { batching } = (await ENGINES[active.run.connection.dialect.name].loadLiveChanges()).liveChanges;
    const key = await batching?.keyOf((text) => queryRows(active, original, text), batches.table);
    if (batching && key) return new BatchRun(active, original, batches, batching, key);
    const message = `this statement cannot run in batches, since ${batches.table} has no primary key to go along.`;
    throw errorAt('WOULD_BLOCK', original, message, 'Give the table a primary key.');
  }

  private async literals(expressions: readonly string[], rest = ''): Promise<string[][]> {
    const list = expressions.map((expression, i) => `${expression} AS v${i}`).join(', ');
    const rows = await queryRows(this.active, this.original, `SELECT ${list} ${rest}`);
    return rows.map((row) => expressions.map((_, i) => String(row[`v${i}`])));
  }

  /** The inner query finds the rows, so that only those that it gives are turned into literals. */
  private keys(conditions: readonly string[], order: 'ASC' | 'DESC', limit: string): Promise<string[][]> {
    const names = this.key.map(({ name }) => name);
    const where = conditions.length > 0 ? `WHERE ${conditions.join(' AND ')}` : '';
    const sorted = `ORDER BY ${names.map((name) => `found.${name} ${order}`).join(', ')}`;
    const inner = `SELECT ${names.join(', ')} FROM ${this.batches.table} found ${where} ${sorted} LIMIT ${limit}`;
    return this.literals(
      this.key.map(({ literal }) => literal),
      `FROM (${inner}) found ${sorted}`,
    );
  }

  private range(last: readonly string[] | undefined, end: readonly string[]): KeyCondition {
    const { dialect } = this.active.run.connection;
    const bounds = [...(last ? [comparing('>', last, dialect)] : []), comparing('<=', end, dialect)];
    return (columns) => bounds.map((bound) => bound(columns)).join(' AND ');
  }

  /** Gives undefined for a table without rows. */
  private async firstPosition(): Promise<BatchPosition | undefined> {
    const { batching, original } = this;
    const calls = this.batches.statements.flatMap((text) =>
      clockCallsIn({ text, rules: original.rules }, batching).map((call) => {
        const name = call.find(({ key }) => Object.hasOwn(batching.clockFunctions, key))?.key ?? '';
        return { written: spanOf(text, call), literal: batching.clockFunctions[name]?.(spanOf(text, call)) ?? '' };
      }),
    );
    const [values = []] = calls.length > 0 ? await this.literals(calls.map(({ literal }) => literal)) : [];
    const [end] = await this.keys([], 'DESC', '1');
    return (
      end && { end, rows: 0, clock: Object.fromEntries(calls.map(({ written }, i) => [written, values[i] ?? ''])) }
    );
  }

  /** Gives a function that runs the statements on the rows that meet a condition, in the open transaction. */
  private sender({ clock }: BatchPosition): (condition: KeyCondition) => Promise<void> {
    const { connection, signal } = this.active.run;
    const { rules } = this.original;
    const limiters = this.batches.statements.map((text) =>
      limiter({ text: withClockStopped({ text, rules }, this.batching, clock), rules }, this.key, connection.dialect),
    );
    return async (condition) => {
      const started = performance.now();
      await connection.execute(
        limiters.map((limited) => withText(this.original, limited(condition), 'plain')),
        signal,
      );
      const factor = Math.min(2, BATCH_MS / Math.max(1, performance.now() - started));
      this.size = Math.round(Math.min(MOST_ROWS, Math.max(FEWEST_ROWS, this.size * factor)));
    };
  }

  /** Runs `work` in a transaction, which `work` must commit. Each batch has all retries to itself. */
  private inTransaction<T>(work: () => Promise<T>): Promise<T> {
    const { run } = this.active;
    run.signal.throwIfAborted();
    return withRetries(this.active, async () => {
      await run.connection.begin();
      return work();
    });
  }

  private start(): Promise<BatchPosition | undefined> {
    return this.inTransaction(async () => {
      const position = await this.firstPosition();
      await this.active.run.history.write([]);
      return position;
    });
  }

  /** `save` commits a batch together with how far it has got, or with undefined if it was the last. */
  async runAll(resumed: BatchPosition | undefined, save: (position?: BatchPosition) => Promise<void>): Promise<void> {
    const { run, step } = this.active;
    const names = this.key.map(({ name }) => name);
    let position = resumed ?? (await this.start());
    if (!position) return save();
    const send = this.sender(position);
    while (position) {
      const from: BatchPosition = position;
      run.emit({
        type: 'progress',
        id: step.entry.id,
        unit: 'row',
        done: from.rows,
        total: Math.max(this.batches.rows, from.rows),
      });
      position = await this.inTransaction(async () => {
        const { size } = this;
        const [last] = await this.keys([this.range(from.last, from.end)(names)], 'ASC', `1 OFFSET ${size - 1}`);
        await send(this.range(from.last, last ?? from.end));
        const next = last && { ...from, last, rows: from.rows + size };
        await save(next);
        return next;
      });
    }
  }

  /** Runs the statements on the rows in which all these columns are NULL, up to the highest key that is there now. */
  async runWhereNull(columns: CatchUp['columns']): Promise<void> {
    const position = await this.start();
    if (!position) return;
    const send = this.sender(position);
    const names = this.key.map(({ name }) => name);
    const areNull = columns.map((column) => `${column} IS NULL`);
    const { dialect } = this.active.run.connection;
    for (let last: string[] | undefined, isDone = false; !isDone; ) {
      const range = this.range(last, position.end)(names);
      const keys = await this.inTransaction(async () => {
        const found = await this.keys([range, ...areNull], 'ASC', String(FEWEST_ROWS));
        // The search takes no locks, so the application may have given some of these rows a value since.
        const locked =
          found.length > 0
            ? await this.keys([among(found, dialect)(names), ...areNull], 'ASC', `${FEWEST_ROWS} FOR UPDATE`)
            : [];
        if (locked.length > 0) await send(among(locked, dialect));
        await this.active.run.history.write([]);
        return found;
      });
      [last, isDone] = [keys.at(-1), keys.length < FEWEST_ROWS];
    }
  }
}

/** Runs the catch-ups, and then `work`. If that fails for a column that still has NULL, the error gets their advice. */
export async function afterCatchingUp(
  active: ActiveStep,
  original: Statement,
  catchUps: readonly CatchUp[],
  work: () => Promise<void>,
): Promise<void> {
  const { connection } = active.run;
  for (const catchUp of catchUps) await (await BatchRun.open(active, original, catchUp)).runWhereNull(catchUp.columns);
  await work().catch(async (error) => {
    if (error?.kind !== 'other' || active.run.signal.aborted) throw error;
    await connection.rollback();
    for (const { table, required } of catchUps) {
      const found =
        required &&
        (await connection
          .select(`SELECT 1 FROM ${table} WHERE ${required.column} IS NULL LIMIT 1`)
          .catch(() => undefined));
      if (required && found?.rows.length) error.hint = required.advice;
    }
    throw error;
  });
}
