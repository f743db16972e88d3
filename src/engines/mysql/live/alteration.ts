// Gives each statement that changes one table the form of an ALTER TABLE, to which LOCK and ALGORITHM can be added.
import { codeOf, messageOf } from '../../../errors.js';
import { mysql } from '../../../sql/dialects/mysql.js';
import { singleActions } from '../../../sql/statements/actions.js';
import { constraintsOf } from '../../../sql/statements/definitions.js';
import type { Action, AlterTable, Constraint, ObjectName, Operation } from '../../../sql/statements/operations.js';
import { operationOf } from '../../../sql/statements/read.js';
import { type SqlText, shapeOf } from '../../../sql/tokens.js';

export interface Alteration {
  table: ObjectName;
  /** Its actions, without those that choose a lock. */
  actions: Action[];
  /** The lock that it asks for, unless that is NONE or DEFAULT. */
  askedLock?: string;
  /** The action on partitions. The server accepts no LOCK clause beside one. */
  partitioning?: Extract<Action, { kind: 'partition' }>;
  ignoresErrors: boolean;
  /** Gives the statement with further clauses, such as `LOCK=NONE`. With `table`, it changes that table instead. */
  with(clauses: readonly string[], table?: string): string;
}

/** Whether the server has refused the requested LOCK or ALGORITHM, rather than the change itself. */
export function isRefusedForm(error: unknown): boolean {
  // MySQL 8 has these for a table that can take no more instant changes. MariaDB uses their numbers for other errors.
  if (/^ER_INNODB_(MAX_ROW_VERSION|INSTANT_ADD_\w+)$/.test(codeOf(error))) return /instant/i.test(messageOf(error));
  return /^ER_(ALTER_OPERATION_NOT_SUPPORTED(_REASON)?|UNKNOWN_ALTER_ALGORITHM|WRONG_USAGE)$/.test(codeOf(error));
}

export function changesPartitionScheme(action: Action): boolean {
  return action.kind === 'partition' && /^(PARTITION BY|REMOVE PARTITIONING)$/.test(action.verb);
}

/** Writes actions as a list. MySQL allows no comma before PARTITION BY and REMOVE PARTITIONING. */
export function actionsSql(actions: readonly Action[]): string {
  const separator = (action: Action): string => (changesPartitionScheme(action) ? ' ' : ', ');
  return actions.map((action, i) => (i === 0 ? '' : separator(action)) + action.source.text).join('');
}

/** The ALTER TABLE that does the same as a statement, if there is one. */
function asAlterTable(operation: Operation, { rules }: SqlText): AlterTable | undefined {
  const alter = (table: ObjectName, actions: string, options: readonly Action[] = []): AlterTable => {
    const body = [actions, ...options.map(({ source }) => source.text)].join(', ');
    return operationOf({ text: `ALTER TABLE ${table.source.text} ${body}`, rules }) as AlterTable;
  };
  switch (operation.kind) {
    case 'alter-table':
      return operation.object === 'table' ? operation : undefined;
    case 'create-index': {
      const { table, name, head, definition, options, orReplace } = operation;
      const drop = orReplace ? `DROP INDEX IF EXISTS ${name?.source.text}, ` : '';
      return alter(table, `${drop}ADD ${head.text} ${definition.text}`, options);
    }
    case 'drop': {
      const { object, table, names, ifExists, options } = operation;
      if (object !== 'index' || !table) return undefined;
      return alter(table, `DROP INDEX ${ifExists ? 'IF EXISTS ' : ''}${names[0]?.source.text}`, options);
    }
    case 'maintain': {
      // An ALTER TABLE cannot be kept out of the binary log, as OPTIMIZE LOCAL TABLE is.
      const { verb, options, names } = operation;
      const isPlain = verb === 'OPTIMIZE' && options.length === 1 && names.length === 1;
      return isPlain ? alter(names[0] as ObjectName, 'FORCE') : undefined;
    }
    default:
      return undefined;
  }
}

function setsAny(action: Action, ...settings: string[]): boolean {
  return action.kind === 'table-setting' && settings.includes(action.setting);
}

export function alterationOf(operation: Operation, sql: SqlText): Alteration | undefined {
  const alter = asAlterTable(operation, sql);
  if (!alter) return undefined;
  const { table, ignoresErrors, ifExists } = alter;
  const actions = alter.actions.filter(({ kind }) => kind !== 'lock');
  const lock = alter.actions.flatMap((action) => (action.kind === 'lock' ? action.value : [])).at(-1);
  return {
    table,
    actions,
    askedLock: lock === 'SHARED' || lock === 'EXCLUSIVE' ? lock : undefined,
    partitioning: actions.find((action) => action.kind === 'partition'),
    ignoresErrors,
    with(clauses, other) {
      // CREATE INDEX keeps its form, so that a rerun after a kill can tell from the catalogue what became of it.
      if (operation.kind === 'create-index' && other === undefined && lock === undefined)
        return [sql.text, ...clauses].join(' ');
      const name = other === undefined ? table.source.text : mysql.quoteName(other);
      const head = `ALTER ${ignoresErrors ? 'IGNORE ' : ''}TABLE ${ifExists ? 'IF EXISTS ' : ''}${name}`;
      // The server reads all that follows ORDER BY as a list of columns, so the clauses go before it.
      const isOrdered = actions.some((action) => setsAny(action, 'ORDER BY'));
      const list = isOrdered ? [...clauses, actionsSql(actions)] : [actionsSql(actions), ...clauses];
      return `${head} ${list.filter(Boolean).join(', ')}`;
    },
  };
}

/** The value of its ALGORITHM clause, if it has one. */
export function algorithmOf({ actions }: Alteration): string | undefined {
  return actions.flatMap((action) => (action.kind === 'algorithm' ? action.value : [])).at(-1);
}

/** Whether it only renames the table or switches its keys. The server accepts no LOCK for that, and needs none. */
export function needsNoLockClause({ actions }: Alteration): boolean {
  return actions.every((action) => action.kind === 'rename-table' || setsAny(action, 'ENABLE KEYS', 'DISABLE KEYS'));
}

/** Whether it names a second table, which it would change or create even if it ran on a probe. */
export function namesOtherTable({ actions, partitioning }: Alteration): boolean {
  const mayRename = ({ kind, source }: Action): boolean =>
    kind === 'rename-table' || (kind === 'other' && source.tokens[0]?.key === 'RENAME');
  return partitioning?.table !== undefined || actions.some(mayRename);
}

export function addsIndex({ actions }: Alteration): boolean {
  return singleActions(actions).some(
    (action) => action.kind === 'add-constraint' && !['primary', 'check'].includes(action.constraint.type),
  );
}

function constraintsAddedBy(action: Action): Constraint[] {
  switch (action.kind) {
    case 'add-constraint':
      return [action.constraint];
    case 'add-column':
      return constraintsOf(action.column);
    case 'redefine-column':
      return constraintsOf(action.definition);
    default:
      return [];
  }
}

export function addsForeignKey({ actions }: Alteration): boolean {
  return singleActions(actions)
    .flatMap(constraintsAddedBy)
    .some(({ type }) => type === 'foreign');
}

/** Whether an action that the server makes in place, but not instantly, rebuilds the table. */
export function rebuildsInPlace(action: Action): boolean {
  switch (action.kind) {
    case 'add-column':
    case 'add-list':
    case 'drop-column':
      return true;
    case 'redefine-column':
      return action.column === action.definition.name;
    case 'add-constraint':
      return action.constraint.type === 'primary';
    case 'drop-constraint':
      return action.type === 'primary';
    default:
      return setsAny(action, 'FORCE', 'ENGINE', 'ROW_FORMAT');
  }
}

/** Whether its action on partitions copies or checks rows. `method` is how the table is partitioned now. */
export function movesRows(alteration: Alteration, method: string): boolean {
  if (!alteration.partitioning) return false;
  const { verb, source } = alteration.partitioning;
  if (algorithmOf(alteration) === 'COPY') return true;
  if (verb === 'ADD PARTITION') return /HASH|KEY/.test(method);
  if (shapeOf(source.tokens.slice(-2)) === 'WITHOUT VALIDATION') return false;
  return !/^((DROP|TRUNCATE|ANALYZE|CONVERT) PARTITION|DISCARD)/.test(verb);
}
