// Reads the actions of an ALTER TABLE.
import type { Cursor } from './cursor.js';
import { readColumn, readConstraint } from './definitions.js';
import type { Action, ActionFacts } from './operations.js';

const OTHER = { kind: 'other' } as const;
const DROPPED_TYPES = {
  CONSTRAINT: 'constraint',
  CHECK: 'check',
  'PRIMARY KEY': 'primary',
  'FOREIGN KEY': 'foreign',
  INDEX: 'index',
  KEY: 'index',
} as const;
const PLAIN_COLUMN_CHANGES = {
  'SET NOT NULL': 'set-not-null',
  'DROP NOT NULL': 'drop-not-null',
  'DROP DEFAULT': 'drop-default',
  'SET EXPRESSION': 'set-expression',
} as const;

function readAddition(cursor: Cursor): ActionFacts {
  if (cursor.peek(cursor.keywords.constraintStarts)) {
    const constraint = readConstraint(cursor);
    return constraint ? { kind: 'add-constraint', constraint } : OTHER;
  }
  cursor.take('COLUMN');
  const ifNotExists = cursor.take('IF NOT EXISTS');
  if (cursor.key !== '(')
    return cursor.isAtName ? { kind: 'add-column', column: readColumn(cursor), ifNotExists } : OTHER;
  const actions = cursor.items(cursor.group()).map((item): Action => {
    const source = item.rest;
    const added = readAddition(item);
    return { ...added, ...(added.kind === 'add-column' && { ifNotExists }), source };
  });
  return { kind: 'add-list', actions };
}

function readDrop(cursor: Cursor): ActionFacts {
  const phrase = cursor.takeAny(cursor.keywords.constraintDrops) as keyof typeof DROPPED_TYPES | undefined;
  if (!phrase) cursor.take('COLUMN');
  const ifExists = cursor.take('IF EXISTS');
  const name = cursor.isAtName ? cursor.identifier() : undefined;
  const cascades = cursor.take('CASCADE');
  if (phrase) return { kind: 'drop-constraint', type: DROPPED_TYPES[phrase], name, ifExists, cascades };
  return name === undefined ? OTHER : { kind: 'drop-column', column: name, ifExists, cascades };
}

function readRename(cursor: Cursor): ActionFacts {
  if (cursor.take('TO', 'AS') || !cursor.has('TO'))
    return cursor.isAtName ? { kind: 'rename-table', to: cursor.objectName() } : OTHER;
  const isConstraint = cursor.takeAny(cursor.keywords.constraintRenames) !== undefined;
  cursor.take('COLUMN');
  cursor.take('IF EXISTS');
  const name = cursor.identifier();
  if (!cursor.take('TO')) return OTHER;
  const to = cursor.identifier();
  return isConstraint ? { kind: 'rename-constraint', name, to } : { kind: 'rename-column', column: name, to };
}

function readColumnChange(cursor: Cursor): ActionFacts {
  cursor.take('COLUMN');
  cursor.take('IF EXISTS');
  const column = cursor.identifier();
  const plain = cursor.takeAny(Object.keys(PLAIN_COLUMN_CHANGES)) as keyof typeof PLAIN_COLUMN_CHANGES | undefined;
  if (plain) return { kind: PLAIN_COLUMN_CHANGES[plain], column };
  if (cursor.take('SET DEFAULT')) return { kind: 'set-default', column, value: cursor.rest };
  if (cursor.take('TYPE', 'SET DATA TYPE')) {
    const type = cursor.until(['USING']);
    return { kind: 'set-type', column, type, using: cursor.take('USING') ? cursor.rest : undefined };
  }
  const setting = cursor.takeAny(cursor.keywords.columnSettings);
  return setting ? { kind: 'column-setting', column, setting } : OTHER;
}

function readRedefinition(cursor: Cursor, verb: string): ActionFacts {
  cursor.take('COLUMN');
  cursor.take('IF EXISTS');
  const oldName = verb === 'CHANGE' ? cursor.identifier() : undefined;
  if (!cursor.isAtName) return OTHER;
  const definition = readColumn(cursor);
  return { kind: 'redefine-column', column: oldName ?? definition.name, definition };
}

function readPartitioning(cursor: Cursor, verb: string): ActionFacts {
  const namesTable = /^(ATTACH|DETACH) PARTITION$|^CONVERT TABLE$/.test(verb) || cursor.seek('WITH TABLE', 'TO TABLE');
  return { kind: 'partition', verb, table: namesTable ? cursor.objectName() : undefined };
}

function readFacts(cursor: Cursor): ActionFacts {
  const { partitionVerbs, tableSettings, methodClauses, redefinitions } = cursor.keywords;
  const partitionVerb = cursor.takeAny(partitionVerbs);
  if (partitionVerb) return readPartitioning(cursor, partitionVerb);
  const setting = cursor.takeAny(tableSettings);
  if (setting) return { kind: 'table-setting', setting };
  const method = cursor.takeAny(methodClauses);
  if (method) return { kind: method === 'LOCK' ? 'lock' : 'algorithm', value: cursor.tokens.at(-1)?.key ?? '' };
  const redefinition = cursor.takeAny(redefinitions);
  if (redefinition) return readRedefinition(cursor, redefinition);
  switch (cursor.takeAny(['ADD', 'DROP', 'RENAME', 'ALTER', 'VALIDATE CONSTRAINT', 'SET SCHEMA'])) {
    case 'ADD':
      return readAddition(cursor);
    case 'DROP':
      return readDrop(cursor);
    case 'RENAME':
      return readRename(cursor);
    case 'ALTER':
      return readColumnChange(cursor);
    case 'VALIDATE CONSTRAINT':
      return { kind: 'validate-constraint', name: cursor.identifier() };
    case 'SET SCHEMA':
      return { kind: 'set-schema', schema: cursor.identifier() };
    default:
      return OTHER;
  }
}

function readAction(cursor: Cursor): Action {
  const source = cursor.rest;
  return { ...readFacts(cursor), source };
}

/** Reads the rest of the cursor as the actions of an ALTER TABLE. */
export function readActions(cursor: Cursor): Action[] {
  const { partitionVerbs } = cursor.keywords;
  // MySQL writes no comma before these two.
  const ends = [',', ...partitionVerbs.filter((verb) => verb === 'PARTITION BY' || verb === 'REMOVE PARTITIONING')];
  const actions: Action[] = [];
  while (!cursor.done) {
    // The commas in these separate partitions or columns.
    const takesRest = cursor.peek([...partitionVerbs, 'ORDER BY']) !== undefined;
    const { tokens } = cursor.until(takesRest ? [] : ends);
    if (tokens.length > 0) actions.push(readAction(cursor.over(tokens)));
    cursor.take(',');
  }
  return actions;
}

/** Reads MySQL's ALGORITHM and LOCK at the end of a statement on an index, where no comma separates them. */
export function readMethodClauses(cursor: Cursor): Action[] {
  const actions: Action[] = [];
  for (let from = cursor.at; cursor.takeAny(cursor.keywords.methodClauses); from = cursor.at) {
    cursor.take('=');
    cursor.skip();
    actions.push(readAction(cursor.over(cursor.since(from).tokens)));
  }
  return actions;
}

/** The actions with each of MySQL's lists of additions taken apart. */
export function singleActions(actions: readonly Action[]): Action[] {
  return actions.flatMap((action) => (action.kind === 'add-list' ? action.actions : action));
}
