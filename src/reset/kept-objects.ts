// What the text of the migrations and the seed shows that they would do to the objects that `reset` keeps.
import { creationOrder } from '../engines/schema/creation-order.js';
import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { MilepostError } from '../errors.js';
import type { Database } from '../run/history/database.js';
import { hasRows, type Reach } from '../run/plan/other-databases.js';
import { type Step, statementsOf } from '../run/plan/step.js';
import { defaultSchemaOf } from '../schema/read.js';
import { errorAt, type Statement } from '../sql/script.js';
import { singleActions } from '../sql/statements/actions.js';
import type { Action, Operation } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';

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

/** Says how a statement would harm a kept table that has rows, as in "delete from users". */
export async function harmTo(
  { connection }: Database,
  reach: Reach,
  table: Table | undefined,
): Promise<string | undefined> {
  const updates = reach.effect === 'update' && reach.statement.verb !== 'INSERT';
  if (!table || !(updates || reach.effect === 'empty' || reach.effect === 'remove')) return undefined;
  const name = [table.schema ?? [], table.name].flat().map(connection.dialect.quoteName).join('.');
  return (await hasRows(connection, name)) ? `${updates ? 'update' : 'delete from'} ${labelOf(table)}` : undefined;
}

export async function assertKeepsRows(database: Database, reach: Reach, table: Table | undefined): Promise<void> {
  const harm = await harmTo(database, reach, table);
  if (harm === undefined) return;
  const message = `this statement would ${harm}, which reset keeps.`;
  throw errorAt('UNSAFE_MIGRATION', reach.statement, message, KEPT_ROWS_ADVICE);
}

/** Something that a statement creates or drops, as `kind name`. An index, column or constraint is a `part table.name`. */
interface Definition {
  verb: 'create' | 'drop';
  key: string;
}

function partDefinedBy(action: Action, table: string): Definition[] {
  const part = (verb: Definition['verb'], name: string | undefined): Definition[] =>
    name === undefined ? [] : [{ verb, key: `part ${table}.${name}` }];
  if (action.kind === 'add-column') return action.ifNotExists ? [] : part('create', action.column.name);
  if (action.kind === 'add-constraint')
    return /\bIF\s+NOT\s+EXISTS\b/i.test(action.source.text) ? [] : part('create', action.constraint.name);
  if (action.kind === 'drop-column') return part('drop', action.column);
  return action.kind === 'drop-constraint' ? part('drop', action.name) : [];
}

/** It leaves out a CREATE that does not mind if the object is there. */
function definitionsIn(operation: Operation): Definition[] {
  if ('orReplace' in operation && (operation.orReplace || operation.ifNotExists)) return [];
  switch (operation.kind) {
    case 'create-table':
      return operation.isTemporary ? [] : [{ verb: 'create', key: `${operation.object} ${operation.table.name}` }];
    case 'create-index':
      return [{ verb: 'create', key: `part ${operation.table.name}.${operation.name?.name}` }];
    case 'create':
      return [{ verb: 'create', key: `${operation.object} ${operation.name.name}` }];
    case 'drop': {
      const start = operation.object === 'index' ? `part ${operation.table?.name}.` : `${operation.object} `;
      return operation.names.map(({ name }) => ({ verb: 'drop', key: start + name }));
    }
    case 'alter-table':
      return singleActions(operation.actions).flatMap((action) => partDefinedBy(action, operation.table.name));
    default:
      return [];
  }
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
    for (const { verb, key } of definitionsIn(operationOf(statement))) {
      if (verb === 'create' && existing.has(key)) throw existsAlready(statement, key);
      const parts = key.replace(/^table (.*)/s, 'part $1.');
      for (const each of existing) if (each === key || (parts !== key && each.startsWith(parts))) existing.delete(each);
    }
  }
}
