import type { Row } from '../engines/connection.js';
import { MilepostError, messageOf } from '../errors.js';
import { isError, isPlainObject } from '../realms.js';
import { isSql, misuse, toValue } from '../sql/tag.js';
import { Edits } from './edits.js';
import type { Mapping } from './mapping.js';
import type { Session } from './session.js';
import type { TableOptions } from './types.js';
import { updatesOf } from './updates.js';

async function faultOf(row: Row, validate: NonNullable<TableOptions<never>['validate']>): Promise<string | undefined> {
  try {
    if ('~standard' in validate) {
      const { issues } = await validate['~standard'].validate(row);
      const where = (path: readonly unknown[] = []): string =>
        path.map((part) => String((part as { key?: unknown }).key ?? part)).join('.');
      return issues?.map(({ path, message }) => [where(path), message].filter(Boolean).join(': ')).join('; ');
    }
    const verdict = await validate(row as never);
    return verdict === false ? 'validate returned false' : typeof verdict === 'string' ? verdict : undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** Writes a table's rows, through its hook and its validation. */
export class Writer {
  constructor(
    private readonly session: Session,
    private readonly mapping: Mapping,
    private readonly options: TableOptions<never>,
  ) {}

  get checksRows(): boolean {
    return Boolean(this.options.beforeWrite || this.options.validate);
  }

  /** `place` names a row that has no key yet. */
  async prepare(row: Row, action: 'insert' | 'update', place = 'A row'): Promise<void> {
    const { options } = this;
    const returned = await options.beforeWrite?.(row as never, action);
    if (isPlainObject(returned)) Object.assign(row, returned);
    const fault = options.validate && (await faultOf(row, options.validate));
    if (fault === undefined) return;
    throw misuse(`${this.describe(row, place)} is not valid: ${fault}`);
  }

  private keyOf(row: Row): string {
    const { mapping } = this;
    return (mapping.table.primaryKey ? mapping.key : [])
      .filter((field) => mapping.valueIn(row, field) !== undefined)
      .map((field) => `${field.path} = ${mapping.valueIn(row, field)}`)
      .join(', ');
  }

  private describe(row: Row, place: string): string {
    const key = this.keyOf(row);
    return `${key ? `The row with ${key}` : place} of "${this.mapping.name}"`;
  }

  /** Names the row that a failed save is about. The engine does not say which of one statement's rows it refuses. */
  private blame(error: unknown, rows: readonly Row[]): never {
    const failsAlone = (row: Row): boolean => {
      try {
        for (const value of Object.values(this.toStored(row))) if (!isSql(value)) toValue(value);
        return false;
      } catch {
        return true;
      }
    };
    const [first, last] = [rows[0] as Row, rows.at(-1) as Row];
    const culprit = rows.length === 1 ? first : error instanceof MilepostError ? rows.find(failsAlone) : undefined;
    const hint = culprit
      ? `${this.describe(culprit, 'A row')} could not be saved.`
      : `It was saving ${rows.length} rows of "${this.mapping.name}", from ${this.keyOf(first)} to ${this.keyOf(last)}.`;
    throw isError(error) && !(error as MilepostError).hint ? Object.assign(error, { hint }) : error;
  }

  toStored(row: object): Row {
    const { mapping } = this;
    return Object.fromEntries(
      mapping
        .entriesOf(row)
        .map(([field, value]) => [field.column.name, mapping.storedIn(row, field) ?? mapping.encode(field, value)]),
    );
  }

  async save(rows: readonly Row[]): Promise<number> {
    const { mapping, session } = this;
    const edits = new Edits(mapping);
    for (const row of new Set(rows)) {
      if (this.checksRows && edits.hasChanged(row)) await this.prepare(row, 'update');
      try {
        edits.add(row);
      } catch (error) {
        this.blame(error, [row]);
      }
    }
    const groups = [...edits.groups.values()];
    const send = async (): Promise<number> =>
      session.sendAll(groups.flatMap((group) => updatesOf(mapping, group.fields, group.rows)));
    const written = await send().catch((error) => this.blame(error, rows));
    for (const group of groups) session.channel.onUndo(edits.markWritten(group));
    return written;
  }
}
