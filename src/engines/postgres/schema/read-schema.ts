import { postgres } from '../../../sql/dialects/postgres.js';
import type { Connection, Row } from '../../connection.js';
import type { Extent } from '../../schema/catalogue.js';
import { words } from '../../schema/clauses.js';
import { hashOf } from '../../schema/fingerprint.js';
import {
  type Column,
  type Detail,
  emptyModel,
  emptyTable,
  keyOf,
  type Named,
  normalTypeOf,
  OBJECT_KINDS,
  type ObjectList,
  type SchemaModel,
  type SchemaObject,
  type Table,
} from '../../schema/model.js';
import { parseOnce } from '../../schema/parse-once.js';
import { clauses, commentOn, usualSequence } from './ddl.js';
import {
  hasPeriod,
  parseActions,
  parseCheck,
  parseIndex,
  parseKey,
  type SequenceFacts,
  sequenceOptions,
  stable,
} from './definitions.js';
import { detailsQuery } from './detail-queries.js';
import { CATALOGUES_IN_USE, fingerprintsQuery } from './fingerprint-queries.js';
import * as queries from './schema-queries.js';

const { qualified } = clauses;
const FIRING: Record<string, string> = { D: 'DISABLE', R: 'ENABLE REPLICA', A: 'ENABLE ALWAYS' };
const ROUTINE_WORDS: Record<string, string> = { p: 'PROCEDURE', a: 'AGGREGATE' };
const ATTACHMENT_LISTS: Record<string, ObjectList> = { TRIGGER: 'triggers', POLICY: 'policies', RULE: 'rules' };

function optional(value: unknown): string | undefined {
  return value === null || value === undefined ? undefined : String(value);
}

function namedBy(row: Row): Named {
  return { schema: optional(row.ns), name: String(row.name) };
}

function tableOptions(row: Row): Record<string, string> {
  const options = {
    unlogged: row.unlogged && 'on',
    partitionBy: row.partition_by,
    [row.bound ? 'partitionOf' : 'inherits']: row.parents,
    bound: row.bound,
    rowSecurity: row.secured && 'on',
    forceRowSecurity: row.forced && 'on',
    replicaIdentity: { f: 'FULL', n: 'NOTHING' }[String(row.identity)],
    ...Object.fromEntries(((row.parameters ?? []) as string[]).map((parameter) => parameter.split('='))),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value)) as Record<string, string>;
}

function columnOf(row: Row): Column {
  const value = row.value === null ? null : stable(String(row.value));
  return {
    name: String(row.name),
    type: String(row.type),
    normalType: row.is_enum ? 'enum' : normalTypeOf(String(row.base ?? row.type)),
    nullable: !row.required,
    default: row.generated ? null : value,
    autoIncrement: Boolean(row.identity),
    generated: row.generated ? { expression: value ?? '', stored: row.generated === 's' } : undefined,
    collation: optional(row.collation),
    comment: optional(row.comment),
    identity: row.identity ? (row.identity === 'a' ? 'ALWAYS' : 'BY DEFAULT') : undefined,
    inherited: row.inherited ? true : undefined,
  };
}

type MembersById = Map<unknown, { key: string; object: Table | SchemaObject }>;

const idsOfModels = new WeakMap<SchemaModel, MembersById>();

/** The tables and objects of a model that `readSchema` has given, by their ids in the catalogue's queries. */
export function membersById(model: SchemaModel): MembersById {
  return idsOfModels.get(model) ?? new Map();
}

/** `drift` only warns of one of these that the live database alone has. */
const MERELY_NOTED =
  /^(foreign table|server|foreign-data wrapper|range type|operator$|cast|collation|text search|statistics object|publication|event trigger|aggregate)/;

/** Builds the model from the catalogue's rows, one method per query. */
class ModelBuilder {
  readonly model = emptyModel('postgres');
  private readonly tables = new Map<unknown, Table>();
  readonly objects: MembersById = new Map();

  constructor(private readonly connection: Connection) {}

  private parsed<T>(definition: string, parse: (definition: string) => T): T {
    return parseOnce(this.connection, definition, () => parse(definition));
  }

  private add(list: ObjectList, row: Row, object: Omit<SchemaObject, 'name' | 'dependsOn'>): void {
    const whole = { ...namedBy(row), ...object, comment: optional(row.comment), dependsOn: [] };
    this.model[list].push(whole);
    this.objects.set(row.id, { key: keyOf(OBJECT_KINDS[list], whole), object: whole });
  }

  relation(row: Row): void {
    const named = namedBy(row);
    if (row.query === null) {
      const table = { ...emptyTable(named), options: tableOptions(row), comment: optional(row.comment) };
      this.model.tables.push(table);
      this.tables.set(row.id, table);
      this.objects.set(row.id, { key: keyOf('table', table), object: table });
    } else {
      const reference = `${row.kind === 'm' ? 'MATERIALIZED ' : ''}VIEW ${qualified(named)}`;
      const parameters = row.parameters ? `WITH (${(row.parameters as string[]).join(', ')})` : '';
      const sql = `${words('CREATE', reference, parameters)} AS\n${stable(String(row.query)).replace(/;$/, '')}`;
      this.add(row.kind === 'm' ? 'materializedViews' : 'views', row, {
        sql,
        reference,
        indexes: row.kind === 'm' ? [] : undefined,
      });
    }
  }

  column(row: Row): void {
    this.tables.get(row.id)?.columns.push(columnOf(row));
  }

  constraint(row: Row): void {
    const table = this.tables.get(row.id);
    const [name, definition] = [String(row.name), String(row.definition)];
    if (!table) return;
    if (row.kind === 'p') table.primaryKey = { name, ...this.parsed(definition, parseKey) };
    else if (row.kind === 'c') table.checks.push({ name, ...parseCheck(definition) });
    // A NOT NULL that has not been validated holds only for new rows, as a check does.
    else if (row.kind === 'n') {
      const expression = `${clauses.name(String((row.columns as string[])[0]))} IS NOT NULL`;
      table.checks.push({ name, expression, options: 'NOT VALID', constraint: definition });
    } else if (row.kind === 'f') {
      const references = {
        schema: optional(row.parent_ns),
        name: String(row.parent),
        columns: row.targets as string[],
      };
      table.foreignKeys.push({
        name,
        columns: row.columns as string[],
        references,
        ...parseActions(definition),
        ...(hasPeriod(definition) && { period: true }),
      });
    } else {
      const { columns, keys } = parseKey(definition);
      table.indexes.push({ name, columns, keys, unique: row.kind === 'u', constraint: stable(definition) });
    }
  }

  index(row: Row): void {
    const index = {
      name: String(row.name),
      ...this.parsed(String(row.definition), parseIndex),
      unique: row.is_unique === true,
    };
    this.objects.get(row.id)?.object.indexes?.push(row.valid ? index : { ...index, invalid: true });
  }

  /** A sequence that generates the values of the column that owns it is modelled as part of that column. */
  sequence(row: Row): void {
    const facts = row as unknown as SequenceFacts;
    const named = namedBy(row);
    const table = this.tables.get(row.owner);
    const column = table?.columns.find(({ name }) => name === row.owner_column);
    if (
      table &&
      column &&
      (column.identity || column.default === `nextval(${postgres.quoteText(String(row.printed))}::regclass)`)
    ) {
      const sequence = named.name === usualSequence(table, column.name) ? undefined : named.name;
      Object.assign(column, {
        autoIncrement: true,
        default: null,
        sequence,
        sequenceOptions: sequenceOptions(facts, column.type),
      });
      this.objects.set(row.id, { key: keyOf('table', table), object: table });
      if (row.comment === null) return;
      const target = `SEQUENCE ${qualified(named)}`;
      const [set, unset] = [commentOn(target, String(row.comment)), commentOn(target, undefined)];
      this.detail({
        id: row.id,
        kind: 'comment',
        object: `on ${target}`,
        value: JSON.stringify(row.comment),
        usual: 'none',
        set,
        unset,
      });
      return;
    }
    const reference = `SEQUENCE ${qualified(named)}`;
    const afterwards =
      table && column && `ALTER ${reference} OWNED BY ${qualified(table)}.${clauses.name(column.name)}`;
    this.add('sequences', row, {
      sql: words('CREATE', reference, sequenceOptions(facts, 'bigint')),
      reference,
      afterwards,
    });
  }

  type(row: Row): void {
    const name = qualified(namedBy(row));
    const values = row.labels as string[];
    if (row.kind === 'd') {
      const checks = ((row.checks ?? []) as [string, string][]).map(([own, definition]) => ({
        name: own,
        ...parseCheck(definition),
      }));
      const domain = {
        base: String(row.definition),
        default: row.value === null ? null : stable(String(row.value)),
        nullable: !row.required,
        checks,
      };
      // CREATE DOMAIN does not take NOT VALID.
      const unchecked = checks.filter((check) => check.options);
      const parts = [
        domain.base,
        !domain.nullable && 'NOT NULL',
        domain.default !== null && `DEFAULT ${domain.default}`,
      ];
      const sql = words(
        `CREATE DOMAIN ${name} AS`,
        ...parts,
        ...checks.filter((check) => !unchecked.includes(check)).map(clauses.check),
      );
      const details = unchecked.map((check) => ({
        kind: 'check',
        object: `${check.name} on ${name}`,
        value: clauses.check({ ...check, name: undefined }),
        usual: 'absent or valid',
        set: [`ALTER DOMAIN ${name} ADD ${clauses.check(check)}`],
        unset: [`ALTER DOMAIN ${name} DROP CONSTRAINT ${clauses.name(check.name)}`],
      }));
      this.add('domains', row, { sql, reference: `DOMAIN ${name}`, domain, ...(details.length > 0 && { details }) });
    } else if (row.kind === 'c')
      this.add('types', row, { sql: `CREATE TYPE ${name} AS (${row.definition ?? ''})`, reference: `TYPE ${name}` });
    else
      this.add('enums', row, {
        sql: `CREATE TYPE ${name} AS ENUM (${values.map(postgres.quoteText).join(', ')})`,
        reference: `TYPE ${name}`,
        values,
      });
  }

  routine(row: Row): void {
    const name = qualified(namedBy(row));
    const [definition, types] = [String(row.definition), String(row.types)];
    const reference = `${ROUTINE_WORDS[String(row.kind)] ?? 'FUNCTION'} ${name}(${row.kind === 'a' ? types || '*' : types})`;
    const sql =
      row.kind === 'a'
        ? `CREATE ${reference} (${definition})`
        : definition
            .replace('CREATE OR REPLACE', 'CREATE')
            .replace(String(row.full_name), () => name)
            .trimEnd();
    if (row.is_plain !== false) this.add('routines', row, { arguments: types, sql, reference });
  }

  attachment(row: Row): void {
    const owner = qualified({ schema: optional(row.ns), name: String(row.owner) });
    const own = `${row.kind} ${clauses.name(String(row.name))}`;
    const firing = FIRING[String(row.enabled)];
    const sql = stable(String(row.definition))
      .replace(`TO ${row.full_owner}`, () => `TO ${owner}`)
      .replace(/;$/, '');
    this.add(ATTACHMENT_LISTS[String(row.kind)] as ObjectList, row, {
      table: String(row.owner),
      sql,
      reference: `${own} ON ${owner}`,
      afterwards: firing && `ALTER TABLE ${owner} ${firing} ${own}`,
    });
  }

  container(row: Row): void {
    const name = clauses.name(String(row.name));
    const place = row.ns !== null && row.ns !== 'pg_catalog' && `SCHEMA ${clauses.name(String(row.ns))}`;
    if (row.kind === 'schema') this.add('schemas', row, { sql: `CREATE SCHEMA ${name}`, reference: `SCHEMA ${name}` });
    else
      this.add('extensions', row, {
        schema: undefined,
        sql: words(`CREATE EXTENSION IF NOT EXISTS ${name}`, place),
        reference: `EXTENSION ${name}`,
      });
  }

  detail({ id, kind, object, value, usual, set, unset }: Row): void {
    const holder = this.objects.get(id)?.object ?? (String(id).startsWith('pg_namespace:') ? this.model : undefined);
    const detail: Detail = { kind: String(kind), object: String(object), value: String(value), usual: String(usual) };
    if (set !== null) Object.assign(detail, { set: [set], unset: [unset] });
    if (kind === 'version') detail.nature = 'of-server';
    if (holder) holder.details = [...(holder.details ?? []), detail];
  }

  fingerprint(row: Row): void {
    const kind = row.type === 'r' ? 'range type' : String(row.kind);
    const schema = optional(row.ns)?.replace(/^"(.*)"$/, '$1');
    const hash = hashOf(`${row.facts} ${row.comment}`);
    this.model.fingerprints.push({
      kind,
      schema,
      name: String(row.name),
      hash,
      ...(MERELY_NOTED.test(kind) && { whenExtra: 'warn' }),
    });
  }

  dependency(row: Row): void {
    const [own, needed] = [this.objects.get(row.id), this.objects.get(row.needs)];
    // A sequence comes before the table that owns it.
    if (
      !own ||
      !needed ||
      own.key === needed.key ||
      own.key.startsWith('sequence ') ||
      own.object.dependsOn.includes(needed.key)
    )
      return;
    own.object.dependsOn.push(needed.key);
  }
}

export async function readSchema(connection: Connection, extent: Extent): Promise<SchemaModel> {
  const builder = new ModelBuilder(connection);
  // CockroachDB lacks some of the settings, and much of what the last two queries read.
  const isPostgres = connection.product === 'PostgreSQL';
  const steps: [string, Exclude<keyof ModelBuilder, 'model' | 'objects'>][] = [
    [queries.RELATIONS, 'relation'],
    [queries.COLUMNS, 'column'],
    [queries.CONSTRAINTS, 'constraint'],
    [queries.INDEXES, 'index'],
    [queries.SEQUENCES, 'sequence'],
  ];
  if (extent !== 'tables') {
    steps.push(
      [queries.TYPES, 'type'],
      [queries.ROUTINES, 'routine'],
      [queries.ATTACHMENTS, 'attachment'],
      [queries.CONTAINERS, 'container'],
      [queries.DEPENDENCIES, 'dependency'],
    );
    if (isPostgres) steps.push([detailsQuery(Number.parseInt(connection.version, 10)), 'detail']);
    const inUse = isPostgres ? (await connection.select(CATALOGUES_IN_USE)).rows.map(({ name }) => name) : [];
    if (inUse.length > 0) steps.push([fingerprintsQuery(inUse), 'fingerprint']);
  }
  for (const [query, method] of steps)
    for (const row of (await connection.select((isPostgres ? queries.PRINT_SETTINGS : '') + query)).rows)
      builder[method](row);
  idsOfModels.set(builder.model, builder.objects);
  return builder.model;
}
