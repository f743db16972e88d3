import type { Row } from '../engines/connection.js';
import { messageOf } from '../errors.js';
import { misuse } from '../sql/tag.js';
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
    const { mapping, options } = this;
    const returned = await options.beforeWrite?.(row as never, action);
    if (typeof returned === 'object' && returned !== null && Object.getPrototypeOf(returned) === Object.prototype)
      Object.assign(row, returned);
    const fault = options.validate && (await faultOf(row, options.validate));
    if (fault === undefined) return;
    const key = (mapping.table.primaryKey ? mapping.key : [])
      .map((field) => [field.path, mapping.valueIn(row, field)])
      .filter(([, value]) => value !== undefined);
    throw misuse(
      `${key.length > 0 ? `The row with ${key.map(([path, value]) => `${path} = ${value}`).join(', ')}` : place} of "${mapping.name}" is not valid: ${fault}`,
    );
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
      edits.add(row);
    }
    const groups = [...edits.groups.values()];
    const written = await session.sendAll(groups.flatMap((group) => updatesOf(mapping, group.fields, group.rows)));
    for (const group of groups) session.channel.onUndo(edits.markWritten(group));
    return written;
  }
}
