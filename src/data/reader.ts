import type { Row } from '../engines/connection.js';
import { labelOf } from '../engines/schema/model.js';
import type { Schema } from '../schema/schema.js';
import { join, misuse, type Sql, sql } from '../sql/tag.js';
import { chunksOf } from './chunks.js';
import { amongKeys, orderAndLimit } from './criteria.js';
import { Mapping } from './mapping.js';
import { comparesLoosely, distinctKeys, lookupOf, pathBetween, valuesAt } from './related.js';
import type { Session } from './session.js';
import { FetchedRow, type Snapshot } from './snapshot.js';
import { fingerprint } from './stored-values.js';
import { requests, type TableRequest } from './table-request.js';
import type { Relation, Relations } from './types.js';

/** The most keys in one query. A key of several columns is a chain of ORs, which SQLite lets nest 1,000 deep. */
const MOST_COMPOSITE_KEYS = 500;

/** Fetches a table's rows, with their related ones. */
export class Reader {
  readonly mapping: Mapping;
  private readonly columns: Sql;
  /** Whether a value may be other than the stored one, or be changed in place. */
  private readonly needsPrints: boolean;
  private readonly narrowFloats: string[];

  constructor(
    private readonly session: Session,
    private readonly schema: Schema,
    { name, options }: TableRequest,
  ) {
    this.mapping = new Mapping(schema.getTable(name), options, session.dialect);
    const { fields } = this.mapping;
    this.columns = join(
      fields.map(({ id }) => id),
      ', ',
    );
    this.narrowFloats = fields.filter((field) => this.mapping.isNarrowFloat(field)).map(({ column }) => column.name);
    this.needsPrints =
      this.narrowFloats.length > 0 ||
      fields.some(
        ({ read, write, column }) =>
          read ||
          write ||
          !['integer', 'text', 'decimal', 'float', 'boolean', 'uuid', 'enum'].includes(column.normalType),
      );
  }

  private printsOf(object: Row): Row {
    const { mapping } = this;
    const prints: Row = {};
    for (const field of mapping.fields)
      prints[field.column.name] = fingerprint(mapping.encode(field, mapping.valueIn(object, field)));
    return prints;
  }

  /** `tail` is what follows the condition: the order and the limit. */
  async fetch(condition: Sql, tail: Sql, relations?: Relations): Promise<Snapshot[]> {
    const { mapping } = this;
    const { rows } = await this.session.send(sql`SELECT ${this.columns} FROM ${mapping.id} WHERE ${condition}${tail}`);
    const wanted: [string, string | Relation][] = Array.isArray(relations)
      ? relations.map((name) => [name, name])
      : Object.entries(relations ?? {});
    const origin = { table: mapping.name, related: wanted.map(([property]) => property) };
    const fetched = rows.map((stored) => {
      const object = mapping.toObject(stored);
      // The stored values serve as keys.
      for (const name of this.narrowFloats) stored[name] &&= Math.fround(stored[name] as number);
      const snapshot = { object, stored, prints: this.needsPrints ? this.printsOf(object) : stored, origin };
      new FetchedRow(snapshot);
      return snapshot;
    });
    for (const [property, relation] of wanted)
      await this.attach(fetched, property, typeof relation === 'string' ? { table: relation } : relation);
    return fetched;
  }

  private async having(columns: readonly string[], keys: readonly unknown[][]): Promise<Snapshot[]> {
    const fields = this.mapping.fieldsOf(columns);
    const found: Snapshot[][] = [];
    for (const chunk of chunksOf(
      keys,
      (key) => key,
      (_, run) => fields.length > 1 && run.length >= MOST_COMPOSITE_KEYS,
    )) {
      found.push(await this.fetch(amongKeys(fields, chunk), orderAndLimit(this.mapping, {})));
    }
    return found.flat();
  }

  private async attach(parents: readonly Snapshot[], property: string, relation: Relation): Promise<void> {
    const { session, schema, mapping } = this;
    if (mapping.has(property))
      throw misuse(`"${property}" is a column of "${mapping.name}". Give the related rows another name.`);
    const request =
      typeof relation.table === 'string' ? { name: relation.table, options: {} } : requests.get(relation.table);
    if (!request) throw misuse(`The relation "${property}" needs a table: its name, or a db.table().`);
    const target = new Reader(session, schema, request);
    const { own, theirs, many, through } = pathBetween(mapping.table, target.mapping.table, schema.tables, relation);
    const keys = distinctKeys(
      parents.map(({ stored }) => stored),
      own,
    );
    const links =
      through &&
      (await new Reader(session, schema, { name: labelOf(through.table), options: {} }).having(through.back, keys));
    const rows = await target.having(
      theirs,
      through && links
        ? distinctKeys(
            links.map(({ stored }) => stored),
            through.onwards,
          )
        : keys,
    );
    const rowsAt = lookupOf(rows, theirs, comparesLoosely(target.mapping.table, theirs));
    const linksAt = through && lookupOf(links ?? [], through.back, comparesLoosely(through.table, through.back));
    for (const { stored, object } of parents) {
      const key = valuesAt(stored, own);
      const found =
        through && linksAt
          ? linksAt(key).flatMap((link) => rowsAt(valuesAt(link.stored, through.onwards)))
          : rowsAt(key);
      object[property] = many ? found.map((each) => each.object) : (found[0]?.object ?? null);
    }
  }
}
