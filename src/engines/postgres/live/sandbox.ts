// Empty temporary copies of tables, in a transaction that is never committed. Statements are tried on them.
import { postgres } from '../../../sql/dialects/postgres.js';
import type { Statement } from '../../../sql/script.js';
import { mentionsName, type QualifiedName } from '../../../sql/tokens.js';
import type { Connection } from '../../connection.js';
import { DatabaseError } from '../../database-error.js';
import { creationOrder } from '../../schema/creation-order.js';
import type { Work } from '../../schema/live-changes.js';
import { labelOf, type Named, type Table } from '../../schema/model.js';
import { clauses, ddl } from '../schema/ddl.js';
import { readSchema } from '../schema/read-schema.js';
import { tablesToCopy, underName } from './copies.js';
import { type Relation, type Relations, readRelations, workBetween } from './relations.js';
import { redirect, TEMPORARY, trialSql } from './trial-sql.js';

/** One constraint, index or column of a copy, as the catalogue has it. */
export interface Fact {
  oid: string;
  table: string;
  tableName: string;
  /** A constraint's letter in pg_constraint, `i` for any other index, `required` for a NOT NULL column, or `column`. */
  kind: string;
  name: string;
  /** The definition does not include the object's own name. */
  definition: string;
  isUnique: boolean;
  /** The index of the partitioned table that this one is attached to. */
  parent: string | null;
}

/** The work that a statement did on each copy, by the copy's oid, or the server's message if it failed. */
export type TrialOutcome = Map<string, Work> | string;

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

export function isOnColumn({ kind, name, definition }: Fact, column: string): boolean {
  return kind === 'required' ? name === column : mentionsName(definition.split(' REFERENCES ')[0] ?? '', column);
}

function isRejection(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && error.kind !== 'connection-lost' && error.code !== '57014';
}

/** The server would not make the copies, so nothing can be tried. */
export class NoSandbox extends Error {}

export class Sandbox {
  /** The real table of each copy, by the copy's oid. */
  readonly originals = new Map<string, Required<Named> & { named: Named }>();
  relations: Relations = new Map();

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
    const { tables, namesakes } = tablesToCopy(model.tables, statements, {
      own: String(own),
      visible: new Set(visible as string[]),
    });
    const sandbox = new Sandbox(connection, String(own));
    await connection.begin();
    try {
      await connection.administer('SET LOCAL client_min_messages = error');
      const ordered = creationOrder({ ...model, tables: [...tables, ...namesakes] }).flatMap((member) =>
        member.kind === 'table' ? member.object : [],
      );
      await sandbox.copy(ordered, namesakes.map(labelOf), model).catch((error) => {
        throw isRejection(error) ? new NoSandbox(error.message.split('\n')[0]) : error;
      });
      return await work(sandbox);
    } finally {
      await connection.rollback();
      await connection.reset();
    }
  }

  /** `namesakes` has the labels of the tables whose copies need another name. */
  private async copy(
    tables: readonly Table[],
    namesakes: readonly string[],
    model: Parameters<typeof ddl.createTable>[1],
  ): Promise<void> {
    const nameOf = (table: Named): string =>
      namesakes.includes(labelOf(table)) ? `milepost_copy_${namesakes.indexOf(labelOf(table))}` : table.name;
    const local = (text: string): string => text.replace(/("([^"]|"")*"|\w+)\./g, '');
    const copies = tables.map(({ options: { unlogged: _, partitionOf, inherits, ...options }, ...table }): Table => {
      const parents = Object.entries({ partitionOf, inherits }).flatMap(([name, value]) =>
        value ? [[name, local(value)]] : [],
      );
      const copy = { ...table, schema: TEMPORARY, options: { ...options, ...Object.fromEntries(parents) } };
      return nameOf(table) === table.name ? copy : underName(copy, nameOf(table));
    });
    const keys = copies.flatMap((table) =>
      table.foreignKeys
        .filter(({ references }) => tables.some((each) => labelOf(each) === labelOf(references)))
        .map((key) =>
          ddl.addForeignKey?.(table, {
            ...key,
            references: { ...key.references, schema: TEMPORARY, name: nameOf(key.references) },
          }),
        ),
    );
    await this.connection.administer(
      [...copies.flatMap((table) => ddl.createTable(table, model)), ...keys, 'SELECT'].join(';\n'),
    );
    this.relations = await readRelations(this.connection, 'temporary');
    for (const { oid, name: copied } of this.relations.values()) {
      const { schema, name } = tables.find((table) => nameOf(table) === copied) as Table;
      this.originals.set(oid, { schema: schema ?? this.ownSchema, name, named: { schema, name } });
    }
    await this.reserveNames([...new Set([...this.originals.values()].map(({ schema }) => schema))]);
  }

  /**
   * The server names a new index or constraint so that it clashes with nothing in its schema. Placeholders with the
   * names that the real schemas use make it choose the same name here.
   */
  private async reserveNames(schemas: readonly string[]): Promise<void> {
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

  /** The name of the copy that stands for a table with its schema, even if that name is not the table's own. */
  private copyName(table: QualifiedName): string | undefined {
    const isRenamed = ({ oid, name }: Relation): boolean => {
      const original = this.originals.get(oid);
      return name.startsWith('milepost_copy_') && original?.name === table.name && original.schema === table.schema;
    };
    return [...this.relations.values()].find(isRenamed)?.name ?? (this.find(table) && table.name);
  }

  /** Whether a text has the name of a copy, or of the table that it stands for. */
  isNamedIn(text: string, { oid, name }: Relation): boolean {
    return mentionsName(text, name.startsWith('milepost_copy_') ? (this.originals.get(oid)?.name ?? name) : name);
  }

  /** Points the names in a query at the copies. */
  redirect(text: string): string {
    return redirect({ text, rules: this.connection.dialect.rules }, (name) => this.copyName(name));
  }

  /** Tries a statement on the copies. Gives undefined for one that must not run here, or need not. */
  async attempt(written: string): Promise<TrialOutcome | undefined> {
    const text = trialSql({ text: written, rules: this.connection.dialect.rules }, (name) => this.copyName(name));
    if (text === undefined) return undefined;
    const { connection, relations: before } = this;
    try {
      await connection.administer('SAVEPOINT milepost_try');
      await connection.administer(`${text}\n;RELEASE milepost_try`);
    } catch (error) {
      if (!isRejection(error)) throw error;
      await connection.administer('ROLLBACK TO milepost_try; RELEASE milepost_try');
      await this.refresh();
      return error.message.split('\n')[0] as string;
    }
    await this.refresh();
    return workBetween(before, this.relations, 'any');
  }

  /** Whether adding a column of this type, with what follows the type, rewrites a table. */
  async rewritesToAdd(definition: string): Promise<boolean> {
    await this.connection.administer('SAVEPOINT milepost_column; CREATE TEMPORARY TABLE milepost_column ()');
    await this.refresh();
    const outcome = await this.attempt(`ALTER TABLE milepost_column ADD milepost_value ${definition}`);
    await this.connection.administer('ROLLBACK TO milepost_column; RELEASE milepost_column');
    await this.refresh();
    return outcome instanceof Map && [...outcome.values()].includes('rewrite');
  }

  private async refresh(): Promise<void> {
    this.relations = await readRelations(this.connection, 'temporary');
  }

  async facts(): Promise<Fact[]> {
    return (await this.connection.select(FACTS)).rows as unknown as Fact[];
  }

  /** Sets the point to which `backToMark` returns. */
  async mark(): Promise<void> {
    await this.connection.administer('SAVEPOINT milepost_script');
  }

  async backToMark(): Promise<void> {
    await this.connection.administer('ROLLBACK TO milepost_script');
    await this.refresh();
  }
}
