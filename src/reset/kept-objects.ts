// What the text of the migrations and the seed shows that they would do to the objects that `reset` keeps.
import { creationOrder } from '../engines/schema/creation-order.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import type { Database } from '../run/history/database.js';
import { hasRows, type Reach } from '../run/plan/other-databases.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import { defaultSchemaOf } from '../schema/read.js';
import { errorAt, type Statement } from '../sql/script.js';
import { commaSeparated, TokenReader } from '../sql/tokens.js';

export const KEPT_ROWS_ADVICE =
  'Nothing was changed. If those rows may go, delete them yourself first. To have reset drop the table, take it out of `ignore` and `scratchSetup`.';
export const CONFLICT_ADVICE =
  'If that is because of a row or an object that reset keeps, remove it yourself first, or make the statement pass over it, as ON CONFLICT DO NOTHING, INSERT IGNORE and IF NOT EXISTS do.';

/** Gives the kept table that a statement writes to, if it is one. */
export type FindKept = (reach: Reach) => Table | undefined;

export async function keptTableFinder({ connection }: Database, { tables }: SchemaModel): Promise<FindKept> {
  const own = await defaultSchemaOf(connection);
  const fold = (name: string): string => (connection.dialect.namesIgnoreCase ? name.toLowerCase() : name);
  return ({ database, table }) =>
    table && database === undefined
      ? tables.find(({ schema = own, name }) => fold(name) === fold(table.name) && schema === (table.schema ?? own))
      : undefined;
}

/** Refuses a statement that would delete from or update a kept table that has rows. */
export async function assertKeepsRows({ connection }: Database, reach: Reach, table: Table | undefined): Promise<void> {
  const updates = reach.effect === 'update' && reach.statement.verb !== 'INSERT';
  if (!table || !(updates || reach.effect === 'empty' || reach.effect === 'remove')) return;
  const name = [table.schema ?? [], table.name].flat().map(connection.dialect.quoteName).join('.');
  if (!(await hasRows(connection, name))) return;
  const message = `this statement would ${updates ? 'update' : 'delete from'} ${labelOf(table)}, which reset keeps.`;
  throw errorAt('UNSAFE_MIGRATION', reach.statement, message, KEPT_ROWS_ADVICE);
}

const KINDS = ['TABLE', 'VIEW', 'TRIGGER', 'PROCEDURE', 'FUNCTION', 'EVENT', 'SEQUENCE', 'INDEX'];

/** What a statement creates and drops, each as `kind name`. An index, column or constraint is a `part table.name`. */
function definitionsIn(statement: Statement): { verb: string; key: string }[] {
  const { verb } = statement;
  if (!['CREATE', 'DROP', 'ALTER'].includes(verb)) return [];
  const reader = TokenReader.of(statement, verb === 'CREATE' ? 30 : Infinity);
  if (reader.take('CREATE OR REPLACE', 'CREATE TEMPORARY') || !reader.seek(...KINDS)) return [];
  const kind = reader.tokens[reader.at - 1]?.key.toLowerCase();
  if (reader.take('IF NOT EXISTS')) return [];
  reader.take('IF EXISTS');
  const names = reader.names().map(({ name }) => name);
  if (kind === 'index') return reader.seek('ON') ? [{ verb, key: `part ${reader.name().name}.${names[0]}` }] : [];
  if (verb !== 'ALTER') return names.map((name) => ({ verb, key: `${kind} ${name}` }));
  return commaSeparated(reader.tokens.slice(reader.at)).flatMap((tokens) => {
    const action = new TokenReader(tokens);
    const own = action.key === 'ADD' ? 'CREATE' : 'DROP';
    if (!action.take('ADD', 'DROP')) return [];
    while (action.take('COLUMN', 'UNIQUE', 'FOREIGN', 'INDEX', 'KEY', 'CONSTRAINT', 'IF EXISTS'));
    return [{ verb: own, key: `part ${names[0]}.${action.identifier()}` }];
  });
}

function existsAlready(statement: Statement, key: string): MilepostError {
  const message = `this statement creates ${key.replace(/^part /, '')}, which reset keeps, so it would fail.`;
  return errorAt('UNSAFE_MIGRATION', statement, message, `Nothing was changed. ${CONFLICT_ADVICE}`);
}

/** Where schema changes cannot be tried and rolled back, this finds those that create what is kept. */
export function assertCreatesNothingKept(steps: readonly Step[], kept: SchemaModel): void {
  const existing = new Set(
    creationOrder(kept).flatMap(({ kind, object }) =>
      kind === 'table'
        ? [
            `table ${object.name}`,
            ...[...object.columns, ...object.indexes, ...object.foreignKeys, ...object.checks].map(
              ({ name }) => `part ${object.name}.${name}`,
            ),
          ]
        : `${kind === 'routine' ? object.reference.split(' ')[0]?.toLowerCase() : kind} ${object.name}`,
    ),
  );
  for (const statement of existing.size > 0 ? steps.flatMap(statementsOf) : []) {
    for (const { verb, key } of definitionsIn(statement)) {
      if (verb === 'CREATE' && existing.has(key)) throw existsAlready(statement, key);
      const parts = key.replace(/^table (.*)/s, 'part $1.');
      for (const each of existing) if (each === key || (parts !== key && each.startsWith(parts))) existing.delete(each);
    }
  }
}
