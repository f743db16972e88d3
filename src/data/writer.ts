import type { Row } from '../engines/connection.js';
import { messageOf } from '../errors.js';
import { isSql, join, misuse, raw, type Sql, sql } from '../sql/tag.js';
import { chunksOf } from './chunks.js';
import { amongKeys } from './criteria.js';
import type { Field, Mapping } from './mapping.js';
import { type Snapshot, snapshots } from './reader.js';
import type { Session } from './session.js';
import { fingerprint } from './stored-values.js';
import type { TableOptions } from './types.js';

/** A fetched row's changed fields, with their new stored values. */
interface Edit {
  snapshot: Snapshot;
  key: unknown[];
  fields: Field[];
  values: unknown[];
}

/** Each row is a branch of a CASE that every row of the statement goes through, so statements stay short. */
const MOST_ROWS = 100;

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
    const snapshot = snapshots.get(row);
    if (snapshot?.table !== mapping.name)
      throw misuse(
        `save() takes rows that were fetched from "${mapping.name}", not copies or new ones. Use update() or insert().`,
      );
    // A misspelt property would otherwise be a change that is never written.
    for (const property in row) {
      if (mapping.isGroup(property)) mapping.entriesOf({ [property]: row[property] });
      else if (!mapping.has(property) && !snapshot.related?.includes(property)) mapping.field(property);
    }
    const edit: Edit = { snapshot, key: key.map(({ column }) => snapshot.stored[column.name]), fields: [], values: [] };
    for (const field of mapping.fields) {
      const value = mapping.encode(field, mapping.valueIn(row, field));
      const before = snapshot.prints[field.column.name];
      if (value === before || (!isSql(value) && fingerprint(value) === before)) continue;
      edit.fields.push(field);
      edit.values.push(value);
    }
    return edit;
  }

  /** One statement for rows that change the same fields. */
  private statementFor(edits: readonly Edit[], key: readonly Field[]): Sql {
    const [{ fields, values }] = edits as [Edit];
    const [only, other] = key;
    const assignment = ({ id }: Field, i: number): Sql => {
      if (edits.length === 1) return sql`${id} = ${values[i]}`;
      const subject = only && !other ? only.id : undefined;
      const branches = edits.map(
        (edit) => sql`WHEN ${subject ? edit.key[0] : amongKeys(key, [edit.key])} THEN ${edit.values[i]}`,
      );
      // No row reaches the ELSE. It tells PostgreSQL the type of the values.
      return sql`${id} = CASE ${subject ?? raw('')} ${join(branches, ' ')} ${this.session.dialect.rules.postgres ? sql`ELSE ${id} ` : raw('')}END`;
    };
    return sql`UPDATE ${this.mapping.id} SET ${join(fields.map(assignment), ', ')} WHERE ${amongKeys(
      key,
      edits.map((edit) => edit.key),
    )}`;
  }

  async save(rows: readonly Row[]): Promise<number> {
    const { key } = this.mapping;
    const groups = new Map<string, Edit[]>();
    for (const row of new Set(rows)) {
      let edit = this.editOf(row, key);
      if (edit.fields.length > 0 && this.checksRows)
        edit = await this.prepare(row, 'update').then(() => this.editOf(row, key));
      if (edit.fields.length === 0) continue;
      if (edit.key.includes(null))
        throw misuse(`A row of "${this.mapping.name}" has NULL in its primary key, so it cannot be saved.`);
      const name = edit.fields.map(({ path }) => path).join('\0');
      if (!groups.get(name)?.push(edit)) groups.set(name, [edit]);
    }
    const goesAlone = ({ fields }: Edit): boolean => fields.some((field) => key.includes(field));
    const chunks = [...groups.values()].flatMap((edits) =>
      chunksOf(
        edits,
        (edit) => [...edit.key, ...edit.values.flatMap((value) => [value, ...edit.key])],
        (edit, run) => run.length >= MOST_ROWS || goesAlone(edit),
      ),
    );
    const written = await this.session.sendAll(chunks.map((edits) => this.statementFor(edits, key)));
    const saved = chunks.flat();
    const earlier = saved.map(({ snapshot }) => ({ stored: snapshot.stored, prints: snapshot.prints }));
    for (const { snapshot, fields, values } of saved) {
      [snapshot.stored, snapshot.prints] = [{ ...snapshot.stored }, { ...snapshot.prints }];
      fields.forEach(({ column: { name } }, i) => {
        snapshot.stored[name] = values[i];
        snapshot.prints[name] = fingerprint(values[i]);
      });
    }
    // After a rollback the rows differ from the database again.
    this.session.channel.onUndo(() => saved.map(({ snapshot }, i) => Object.assign(snapshot, earlier[i])));
    return written;
  }
}
