import type { Row } from '../engines/connection.js';
import { messageOf } from '../errors.js';
import { isSql, misuse } from '../sql/tag.js';
import type { Field, Mapping } from './mapping.js';
import type { Session } from './session.js';
import { FetchedRow, type Snapshot } from './snapshot.js';
import { fingerprint } from './stored-values.js';
import type { TableOptions } from './types.js';
import { updatesOf } from './updates.js';

/** A fetched row's changed fields. */
interface Edit {
  snapshot: Snapshot;
  fields: Field[];
  /** Its stored key, and then the new stored values. */
  values: unknown[];
  earlier?: Pick<Snapshot, 'stored' | 'prints'>;
}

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
    return Object.fromEntries(
      this.mapping.entriesOf(row).map(([field, value]) => [field.column.name, this.mapping.encode(field, value)]),
    );
  }

  private editOf(row: Row, key: readonly Field[]): Edit {
    const { mapping } = this;
    const snapshot = FetchedRow.snapshotOf(row);
    if (snapshot?.table !== mapping.name)
      throw misuse(
        `save() takes rows that were fetched from "${mapping.name}", not copies or new ones. Use update() or insert().`,
      );
    // A misspelt property would otherwise be a change that is never written.
    for (const property in row) {
      if (mapping.isGroup(property)) mapping.entriesOf({ [property]: row[property] });
      else if (!mapping.has(property) && !snapshot.related?.includes(property)) mapping.field(property);
    }
    const edit: Edit = { snapshot, fields: [], values: key.map(({ column }) => snapshot.stored[column.name]) };
    for (const field of mapping.fields) {
      const value = mapping.encode(field, mapping.valueIn(row, field));
      const before = snapshot.prints[field.column.name];
      if (value === before || (!isSql(value) && fingerprint(value) === before)) continue;
      edit.fields.push(field);
      edit.values.push(value);
    }
    return edit;
  }

  async save(rows: readonly Row[]): Promise<number> {
    const { key } = this.mapping;
    const groups = new Map<string, Edit[]>();
    for (const row of new Set(rows)) {
      let edit = this.editOf(row, key);
      if (edit.fields.length > 0 && this.checksRows)
        edit = await this.prepare(row, 'update').then(() => this.editOf(row, key));
      if (edit.fields.length === 0) continue;
      if (key.some((_, i) => edit.values[i] === null))
        throw misuse(`A row of "${this.mapping.name}" has NULL in its primary key, so it cannot be saved.`);
      let name = '';
      for (const { path } of edit.fields) name += `${path}\0`;
      if (!groups.get(name)?.push(edit)) groups.set(name, [edit]);
    }
    const written = await this.session.sendAll(
      [...groups.values()].flatMap((edits) =>
        updatesOf(
          this.mapping,
          (edits[0] as Edit).fields,
          edits.map(({ values }) => values),
        ),
      ),
    );
    for (const edits of groups.values()) {
      for (const edit of edits) {
        const { snapshot, fields, values } = edit;
        const stored = { ...snapshot.stored };
        const prints = { ...snapshot.prints };
        edit.earlier = { stored: snapshot.stored, prints: snapshot.prints };
        fields.forEach(({ column: { name } }, i) => {
          const value = values[key.length + i];
          prints[name] = fingerprint(value);
          stored[name] = value;
        });
        snapshot.stored = stored;
        snapshot.prints = prints;
      }
      // After a rollback the rows differ from the database again.
      this.session.channel.onUndo(() => edits.map(({ snapshot, earlier }) => Object.assign(snapshot, earlier)));
    }
    return written;
  }
}
