// Empty temporary copies of tables, in a transaction that is never committed. Statements are tried on them.
import { postgres } from '../../../sql/dialects/postgres.js';
import type { Statement } from '../../../sql/script.js';
import { type QualifiedName, shapeOf, type Token, TokenReader, tokensOf } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { creationOrder } from '../../schema/creation-order.js';
import type { Work } from '../../schema/live-changes.js';
import { keyOf, labelOf, type Named, type Table } from '../../schema/model.js';
import { clauses, ddl } from '../schema/ddl.js';
import { readSchema } from '../schema/read-schema.js';
import { type Relations, readRelations, workBetween } from './relations.js';

/** A constraint, an index without one (`i`), or a required column (`required`) of a copy. */
export interface Fact {
  oid: string;
  table: string;
  tableName: string;
  kind: string;
  name: string;
  /** It has no name in it. */
  definition: string;
  isUnique: boolean;
  /** The index of the partitioned table that this one is attached to. */
  parent: string | null;
}

const TEMPORARY = 'pg_temp';
const FACTS = `SELECT f.*, c.relname AS "tableName" FROM (
    SELECT oid::text, conrelid::text AS table, contype::text AS kind, conname AS name, pg_get_constraintdef(oid) AS definition,
      contype IN ('u', 'p') AS "isUnique", NULL AS parent, oid AS age FROM pg_constraint WHERE connamespace = pg_my_temp_schema()
    UNION ALL SELECT x.oid::text, indrelid::text, 'i', relname, substring(pg_get_indexdef(x.oid) FROM ' USING .*') || indisvalid, indisunique,
      (SELECT relname FROM pg_inherits JOIN pg_class p ON p.oid = inhparent WHERE inhrelid = x.oid), x.oid
      FROM pg_index JOIN pg_class x ON x.oid = indexrelid WHERE relnamespace = pg_my_temp_schema()
        AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = x.oid AND contype IN ('p', 'u', 'x'))
    UNION ALL SELECT attrelid || '.' || attnum, attrelid::text, CASE WHEN attnotnull THEN 'required' ELSE 'column' END, attname, format_type(atttypid, atttypmod), false, NULL, 0
      FROM pg_attribute JOIN pg_class t ON t.oid = attrelid WHERE relnamespace = pg_my_temp_schema() AND relkind IN ('r', 'p') AND attnum > 0 AND NOT attisdropped) f
  JOIN pg_class c ON c.oid = f.table::oid ORDER BY f.age, f.oid`;
/** These make something that later statements may need, and lock no table. */
const HARMLESS =
  /^(CREATE (OR REPLACE )?(TYPE|DOMAIN|FUNCTION|SEQUENCE|SCHEMA \S+$|SCHEMA IF NOT EXISTS \S+$|EXTENSION|COLLATION)|ALTER TYPE .* (ADD VALUE|RENAME (TO|VALUE))|SET (?!TRANSACTION|CONSTRAINTS))/;
const BEFORE_TABLE = /^(REFERENCES|PARTITION|OF|INHERIT|LIKE|FROM|JOIN|UPDATE|INTO|USING|ONLY)$/;

/** The tables that the statements name, with their partitions and the tables that they refer to. */
function tablesToCopy(all: readonly Table[], tokens: readonly Token[], visible: ReadonlySet<string>): Table[] {
  const words = tokens.map((token) =>
    token.kind === 'word' || token.kind === 'name' ? new TokenReader([token], true).identifier() : token.key,
  );
  const written = new Set([
    ...words,
    ...words.flatMap((word, i) => (word === '.' ? `${words[i - 1]}.${words[i + 1]}` : [])),
  ]);
  const isNamed = (table: Table): boolean =>
    [table.name, table.primaryKey?.name ?? `${table.name}_pkey`, ...table.indexes.map(({ name = '' }) => name)].some(
      (name) => written.has(name),
    );
  const rank = (table: Table): number =>
    table.schema && written.has(labelOf(table)) ? 0 : visible.has(labelOf(table)) ? 1 : 2;
  const chosen = new Map<string, Table>();
  for (const table of all.filter(isNamed).sort((a, b) => rank(a) - rank(b)))
    if (!chosen.has(table.name)) chosen.set(table.name, table);
  const areKin = (a: Table, b: Table): boolean =>
    (a.options.partitionOf ?? a.options.inherits) !== undefined && a.dependsOn.includes(keyOf('table', b));
  for (const table of chosen.values())
    for (const other of all)
      if (!chosen.has(other.name) && (areKin(other, table) || areKin(table, other))) chosen.set(other.name, other);
  const parents = [...chosen.values()].flatMap(({ foreignKeys }) =>
    foreignKeys.map(({ references }) => labelOf(references)),
  );
  for (const other of all)
    if (
      !chosen.has(other.name) &&
      parents.includes(labelOf(other)) &&
      !other.options.partitionOf &&
      !other.options.inherits
    )
      chosen.set(other.name, other);
  return [...chosen.values()];
}

export class Sandbox {
  /** The real table of each copy, by the copy's oid. */
  readonly originals = new Map<string, Required<Named> & { named: Named }>();
  relations: Relations = new Map();
  /** The run has moved a table to another schema, which no copy can follow. */
  hasMovedTables = false;

  private constructor(
    private readonly connection: Connection,
    readonly ownSchema: string,
  ) {}

  static async during<T>(
    connection: Connection,
    statements: readonly Statement[],
    work: (sandbox: Sandbox) => Promise<T>,
  ): Promise<T> {
    const model = await readSchema(connection, 'all');
    const [{ own, visible } = {}] = (
      await connection.select(`SELECT current_schema() AS own, json_agg(concat(nullif(relnamespace::regnamespace::text, current_schema()) || '.', relname)) AS visible
        FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p') AND pg_table_is_visible(oid)`)
    ).rows;
    const tables = tablesToCopy(
      model.tables,
      statements.flatMap((each) => tokensOf(each, 2000)),
      new Set(visible as string[]),
    );
    const sandbox = new Sandbox(connection, String(own));
    await connection.begin();
    try {
      await connection.administer('SET LOCAL client_min_messages = error');
      await sandbox.copy(
        creationOrder({ ...model, tables }).flatMap((member) => (member.kind === 'table' ? member.object : [])),
        model,
      );
      return await work(sandbox);
    } finally {
      await connection.rollback();
      await connection.reset();
    }
  }

  private async copy(tables: readonly Table[], model: Parameters<typeof ddl.createTable>[1]): Promise<void> {
    const local = (text: string): string => text.replace(/("([^"]|"")*"|\w+)\./g, '');
    const copies = tables.map(({ options: { unlogged: _, partitionOf, inherits, ...options }, ...table }): Table => {
      const kin = Object.entries({ partitionOf, inherits }).flatMap(([name, value]) =>
        value ? [[name, local(value)]] : [],
      );
      return { ...table, schema: TEMPORARY, options: { ...options, ...Object.fromEntries(kin) } };
    });
    const keys = copies.flatMap((table) =>
      table.foreignKeys
        .filter(({ references }) => tables.some((each) => labelOf(each) === labelOf(references)))
        .map((key) => ddl.addForeignKey?.(table, { ...key, references: { ...key.references, schema: TEMPORARY } })),
    );
    await this.connection.administer(
      [...copies.flatMap((table) => ddl.createTable(table, model)), ...keys, 'SELECT'].join(';\n'),
    );
    this.relations = await readRelations(this.connection, 'temporary');
    for (const { oid, name } of this.relations.values()) {
      const { schema } = tables.find((table) => table.name === name) as Table;
      this.originals.set(oid, { schema: schema ?? this.ownSchema, name, named: { schema, name } });
    }
    await this.takeNames([...new Set([...this.originals.values()].map(({ schema }) => schema))]);
  }

  /**
   * The server gives an index or constraint a name that nothing in the schema has, so the names in use are taken here
   * too.
   */
  private async takeNames(schemas: readonly string[]): Promise<void> {
    const inUse = (where: string): string =>
      `SELECT relname AS name, true AS relation FROM pg_class WHERE relnamespace ${where} UNION SELECT conname, false FROM pg_constraint WHERE connamespace ${where}`;
    const { rows } =
      await this.connection.select(`SELECT * FROM (${inUse(`IN (SELECT oid FROM pg_namespace WHERE nspname IN (${['', ...schemas].map(postgres.quoteText)}))`)}
      EXCEPT (${inUse('= pg_my_temp_schema()')})) n WHERE name ~ '_(key|pkey|idx|fkey|check|excl)[0-9]*$'
      AND EXISTS (SELECT FROM pg_class c WHERE relnamespace = pg_my_temp_schema() AND relkind IN ('r', 'p') AND starts_with(name, left(c.relname, 20)))`);
    const taken = rows.map(({ name, relation }, i) =>
      relation
        ? `CREATE TEMPORARY SEQUENCE ${clauses.name(String(name))}`
        : `CREATE DOMAIN ${TEMPORARY}.milepost_name_${i} AS int CONSTRAINT ${clauses.name(String(name))} CHECK (true)`,
    );
    if (taken.length > 0) await this.connection.administer(taken.join(';\n'));
  }

  /** Gives the oid of the copy that a name means. A table of another schema with that name has none. */
  find({ schema, name }: QualifiedName): string | undefined {
    const oid = [...this.relations.values()].find((relation) => relation.name === name)?.oid;
    const original = this.originals.get(oid ?? '');
    return schema === undefined || !original || original.schema === schema ? oid : undefined;
  }

  /**
   * Points a text at the copies. The names after `forcedAfter` are moved even without a copy, so that no real one is
   * hit.
   */
  redirect(text: string, forcedAfter?: RegExp): string {
    const reader = TokenReader.of({ text, rules: this.connection.dialect.rules });
    const { tokens } = reader;
    let [result, copied] = ['', 0];
    while (!reader.done) {
      const start = tokens[reader.at] as Token;
      const isForced =
        forcedAfter?.test(shapeOf(tokens.slice(0, reader.at))) && !/^(IF|ONLY|CONCURRENTLY)$/.test(start.key);
      const isName =
        (start.kind === 'word' || start.kind === 'name') &&
        (isForced || BEFORE_TABLE.test(tokens[reader.at - 1]?.key ?? ''));
      const named = isName && start.key !== 'ONLY' && start.key !== 'OF' ? reader.name() : void reader.at++;
      if (!named || !(isForced || (named.schema !== undefined && this.find(named)))) continue;
      const last = tokens[reader.at - 1] as Token;
      result += `${text.slice(copied, start.start)}${TEMPORARY}.${clauses.name(named.name)}`;
      copied = last.start + last.text.length;
    }
    return result + text.slice(copied);
  }

  /** The statement as it is tried here. It is undefined for one that must not run, or need not. */
  formOf(text: string): string | undefined {
    const tokens = tokensOf({ text, rules: this.connection.dialect.rules }, 400);
    const shape = shapeOf(tokens);
    const word = tokens.find(({ key }) => key === 'CONCURRENTLY');
    const plain = word ? text.slice(0, word.start) + text.slice(word.start + word.text.length) : text;
    if (HARMLESS.test(shape)) return /\bOWNED BY\b/.test(shape) ? undefined : text;
    if (/^ALTER TABLE\b/.test(shape)) return this.redirect(plain, /^ALTER TABLE( IF EXISTS)?( ONLY)?$/);
    if (/^ALTER INDEX\b/.test(shape)) return this.redirect(plain, /^ALTER INDEX( IF EXISTS)?$| ATTACH PARTITION$/);
    if (/^CREATE (UNIQUE )?INDEX\b/.test(shape))
      return this.redirect(plain, /^CREATE (UNIQUE )?INDEX( IF NOT EXISTS)?( \S+)? ON( ONLY)?$/);
    if (/^DROP (TABLE|INDEX)\b/.test(shape)) return this.redirect(plain, /^DROP \w+( IF EXISTS)?$| ,$/);
    if (!/^CREATE (UNLOGGED )?TABLE\b/.test(shape)) return undefined;
    const isFilled = /^CREATE (UNLOGGED )?TABLE [^(]*(\([^()]*\) )?AS /.test(shape);
    const created = this.redirect(text.replace(/^CREATE\s+UNLOGGED\b/i, 'CREATE'), /^CREATE TABLE( IF NOT EXISTS)?$/);
    return isFilled ? `${created.replace(/\bWITH\s+(NO\s+)?DATA$/i, '')}\nWITH NO DATA` : created;
  }

  /** Gives the work on each copy, or the server's words if it refuses. */
  async attempt(text: string): Promise<Map<string, Work> | string> {
    const { connection, relations: before } = this;
    try {
      await connection.administer('SAVEPOINT milepost_try');
      await connection.administer(`${text}\n;RELEASE milepost_try`);
    } catch (error) {
      if (!(error instanceof DatabaseError) || error.kind === 'connection-lost' || error.code === '57014') throw error;
      await connection.administer('ROLLBACK TO milepost_try; RELEASE milepost_try');
      await this.refresh();
      return error.message.split('\n')[0] as string;
    }
    await this.refresh();
    return workBetween(before, this.relations, 'any');
  }

  async refresh(): Promise<void> {
    this.relations = await readRelations(this.connection, 'temporary');
  }

  async facts(): Promise<Fact[]> {
    return (await this.connection.select(FACTS)).rows as unknown as Fact[];
  }

  async mark(): Promise<void> {
    await this.connection.administer('SAVEPOINT milepost_script');
  }

  async backToMark(): Promise<void> {
    await this.connection.administer('ROLLBACK TO milepost_script');
    await this.refresh();
  }
}
