// Reads CREATE, ALTER and DROP.
import { readActions, readMethodClauses } from './actions.js';
import { type Cursor, lazily } from './cursor.js';
import { readColumn, readConstraint } from './definitions.js';
import type {
  Action,
  AlterTable,
  CreateIndex,
  CreateTable,
  Drop,
  IndexType,
  ObjectChange,
  ObjectName,
  Operation,
  TableContents,
  TableKind,
} from './operations.js';
import { tablesReadBy } from './queries.js';

/** What stands between the verb and the name. `from` is the place of the first word that describes an index. */
interface Head {
  object: string;
  modifiers: string[];
  from: number;
}

const TABLE_KINDS: string[] = ['table', 'view', 'materialized view', 'foreign table'];
const INDEX_TYPES = ['UNIQUE', 'FULLTEXT', 'SPATIAL', 'VECTOR'];
const QUERY_STARTS = ['SELECT', 'WITH RECURSIVE', 'VALUES', 'TABLE', 'EXECUTE', '( SELECT', '( WITH', '( ('];

export function isTableKind(object: string): object is TableKind {
  return TABLE_KINDS.includes(object);
}

function readHead(cursor: Cursor): Head | undefined {
  const { objects, objectModifiers } = cursor.keywords;
  const modifiers: string[] = [];
  for (let word = cursor.takeAny(objectModifiers); word; word = cursor.takeAny(objectModifiers)) {
    modifiers.push(word);
    // These have a value. An account's name has no fixed number of tokens.
    if (/^(DEFINER|ALGORITHM|SQL SECURITY)$/.test(word)) cursor.until([...objects, 'SQL SECURITY', 'AGGREGATE']);
  }
  const from = cursor.at - Number(INDEX_TYPES.includes(cursor.previousKey));
  const object = cursor.takeAny(objects)?.toLowerCase();
  return object === undefined ? undefined : { object: object === 'tables' ? 'table' : object, modifiers, from };
}

function isTemporary({ modifiers }: Head): boolean {
  return modifiers.includes('TEMP') || modifiers.includes('TEMPORARY');
}

function readElements(cursor: Cursor, contents: TableContents): void {
  for (const item of cursor.items(cursor.group())) {
    if (item.take('LIKE')) contents.like = item.objectName();
    else if (item.peek(item.keywords.constraintStarts))
      contents.constraints.push(...[readConstraint(item) ?? []].flat());
    else if (item.isAtName) contents.columns.push(readColumn(item));
  }
}

function readContents(cursor: Cursor, object: TableKind): TableContents {
  const isPartition = cursor.take('PARTITION OF');
  const parents = isPartition ? [cursor.objectName()] : [];
  const contents: TableContents = { columns: [], constraints: [], parents, isPartition, isFilled: false, reads: [] };
  if (cursor.take('LIKE')) contents.like = cursor.objectName();
  if (cursor.key === '(' && !cursor.peek(QUERY_STARTS)) readElements(cursor, contents);
  if (cursor.take('INHERITS')) parents.push(...cursor.over(cursor.group()).objectNames());
  // MySQL lets the AS before a query be left out.
  cursor.until(['AS', 'SELECT', '( SELECT']);
  if (cursor.done) return contents;
  cursor.take('AS');
  const isFilled = object !== 'view' && !cursor.has('WITH NO DATA');
  return { ...contents, isFilled, reads: tablesReadBy(cursor) };
}

function readCreateTable(cursor: Cursor, head: Head, object: TableKind): CreateTable {
  const ifNotExists = cursor.take('IF NOT EXISTS');
  const table = cursor.objectName();
  const contents = lazily(() => readContents(cursor.whole(), object));
  return {
    kind: 'create-table',
    object,
    table,
    ifNotExists,
    isTemporary: isTemporary(head),
    orReplace: head.modifiers.includes('OR REPLACE'),
    get contents() {
      return contents();
    },
  };
}

function readCreateIndex(cursor: Cursor, { modifiers, from }: Head): CreateIndex | undefined {
  const isConcurrent = cursor.take('CONCURRENTLY');
  const ifNotExists = cursor.take('IF NOT EXISTS');
  const name = cursor.key === 'ON' ? undefined : cursor.objectName();
  cursor.upTo('ON');
  const head = cursor.since(from);
  if (!cursor.take('ON')) return undefined;
  const isOnly = cursor.key === 'ONLY' && cursor.sql.rules.postgres === true;
  const table = cursor.tableName();
  const definition = cursor.until(cursor.keywords.methodClauses);
  return {
    kind: 'create-index',
    type: (modifiers.find((word) => INDEX_TYPES.includes(word))?.toLowerCase() ?? 'index') as IndexType,
    name,
    table,
    head,
    definition,
    options: readMethodClauses(cursor),
    isConcurrent,
    isOnly,
    ifNotExists,
    orReplace: modifiers.includes('OR REPLACE'),
  };
}

/** The table that a trigger, policy or rule belongs to. */
function ownerTable(cursor: Cursor, object: string): ObjectName | undefined {
  if (!/^(trigger|policy|rule|index)$/.test(object) || !cursor.has('ON')) return undefined;
  cursor.until(['ON']);
  cursor.take('ON');
  cursor.take('SELECT TO', 'INSERT TO', 'UPDATE TO', 'DELETE TO');
  return cursor.objectName();
}

function readObjectChange(start: Cursor, kind: ObjectChange['kind'], { object, modifiers }: Head): ObjectChange {
  // A function's body can be long, and only what belongs to a table is read past its name.
  const cursor = kind === 'alter' || /^(trigger|policy|rule)$/.test(object) ? start.whole() : start;
  const ifNotExists = cursor.take('IF NOT EXISTS');
  cursor.take('IF EXISTS');
  const name = cursor.objectName();
  const after = cursor.over(cursor.rest.tokens);
  const table = object === 'index' ? undefined : ownerTable(after, object);
  after.group();
  return {
    kind,
    object,
    name,
    table,
    renamedTo: kind === 'alter' && after.take('RENAME TO') ? after.identifier() : undefined,
    ifNotExists,
    orReplace: modifiers.includes('OR REPLACE'),
    get rest() {
      return cursor.whole().rest;
    },
  };
}

function readAlterTable(cursor: Cursor, { modifiers }: Head, object: TableKind): AlterTable {
  const ifExists = cursor.take('IF EXISTS');
  const table = cursor.tableName();
  cursor.skipWait();
  const [head, body] = [cursor.since(0), cursor.rest];
  // MySQL's ALTER VIEW gives the view a new query, whose commas separate no actions.
  const actions: Action[] =
    cursor.key === 'AS' || cursor.key === '(' ? [{ kind: 'other', source: body }] : readActions(cursor);
  // A renamed table stays in its schema. Only MySQL moves it to the current database.
  for (const action of actions)
    if (action.kind === 'rename-table' && table.schema !== undefined && !cursor.sql.rules.mysql)
      action.to.schema = table.schema;
  return {
    kind: 'alter-table',
    object,
    table,
    head,
    body,
    actions,
    ifExists,
    isOnline: modifiers.includes('ONLINE'),
    ignoresErrors: modifiers.includes('IGNORE'),
  };
}

function readDrop(cursor: Cursor, head: Head): Drop {
  const isConcurrent = cursor.take('CONCURRENTLY');
  const ifExists = cursor.take('IF EXISTS');
  const names = cursor.objectNames();
  const table = ownerTable(cursor, head.object);
  cursor.skipWait();
  const options = readMethodClauses(cursor);
  const cascades = cursor.has('CASCADE');
  return {
    kind: 'drop',
    object: head.object,
    names,
    table,
    options,
    ifExists,
    cascades,
    isConcurrent,
    isTemporary: isTemporary(head),
  };
}

/** The cursor has passed the verb, and may see only the first tokens of the statement. */
export function readObjectStatement(cursor: Cursor, verb: 'CREATE' | 'ALTER' | 'DROP'): Operation | undefined {
  const head = readHead(cursor);
  // ALTER TABLE ALL IN TABLESPACE names no table.
  if (!head || cursor.done || cursor.peek(['ALL IN'])) return undefined;
  const { object } = head;
  if (verb === 'DROP') return readDrop(cursor.whole(), head);
  if (verb === 'ALTER')
    return isTableKind(object) ? readAlterTable(cursor.whole(), head, object) : readObjectChange(cursor, 'alter', head);
  if (isTableKind(object)) return readCreateTable(cursor, head, object);
  return object === 'index' ? readCreateIndex(cursor.whole(), head) : readObjectChange(cursor, 'create', head);
}
