// What each step opens and closes. A step opens a subject if it takes a guard away or shows something unguarded, and
// closes it if it may put a guard there. A subject is a text, such as `triggers on orders`.
import type { Action, ObjectChange, Operation } from '../../../sql/statements/operations.js';
import { shapeOf, tokensOf, unquote } from '../../../sql/tokens.js';
import { type Fact, isOnColumn } from './sandbox.js';
import type { Step } from './steps.js';

export interface Guards {
  opens: string[];
  /** What it is better not to leave open, although no guard is known to be missing meanwhile. */
  mayOpen: string[];
  closes: string[];
}

/** Gives the same text for all names that a table has in the course of a script. */
type Identify = (table: string) => string;

const PURPOSES: Record<string, string> = {
  p: 'key',
  u: 'key',
  x: 'key',
  f: 'foreign key',
  c: 'check',
  n: 'check',
  required: 'check',
};
const [RIGHTS, TRIGGERS, ROWS, DEPENDENTS] = ['rights', 'triggers', 'rows', 'dependents'];

function joined(all: readonly Partial<Guards>[]): Guards {
  return {
    opens: all.flatMap(({ opens = [] }) => opens),
    mayOpen: all.flatMap(({ mayOpen = [] }) => mayOpen),
    closes: all.flatMap(({ closes = [] }) => closes),
  };
}

function purposeOf({ isUnique, kind }: Fact): string | undefined {
  return isUnique ? 'key' : PURPOSES[kind];
}

/** A constraint may replace one of the same name, or one with the same purpose on one of its columns. */
function subjectsOf(fact: Fact, { finding: { before, after } }: Step, table: string): string[] {
  const columns = [...before, ...after].filter(
    (each) => each.table === fact.table && /^(column|required)$/.test(each.kind) && isOnColumn(fact, each.name),
  );
  const name = fact.kind === 'required' ? [] : [`constraint ${fact.name} on ${table}`];
  return [...name, ...columns.map((column) => `${purposeOf(fact)} on ${table}.${column.name}`)];
}

function ofFacts(step: Step, identify: Identify): Partial<Guards>[] {
  const removals = step.removes.map((fact) => {
    const table = identify(fact.tableName);
    if (!purposeOf(fact)) return { mayOpen: [`indexes on ${table}`] };
    const opens = [
      ...subjectsOf(fact, step, table),
      `triggers on ${table}`,
      ...(fact.isUnique ? [`name ${fact.name}`] : []),
    ];
    return step.kind === 'light' || step.adds.length === 0 ? { opens, mayOpen: [`guards on ${table}`] } : { opens };
  });
  const additions = step.adds.map((fact) => {
    const table = identify(fact.tableName);
    const guards = purposeOf(fact) ? [...subjectsOf(fact, step, table), `guards on ${table}`] : [];
    const isIndex = fact.kind === 'i' || fact.isUnique;
    return { closes: [...guards, ...(isIndex ? [`indexes on ${table}`, `name ${fact.name}`] : [])] };
  });
  return [...removals, ...additions];
}

function created(name: string, identity: string): Partial<Guards> {
  return {
    opens: [`access to ${identity}`, 'access to all', `guards on ${identity}`],
    closes: [`name ${name}`, DEPENDENTS],
  };
}

function restricting(table: string): Partial<Guards> {
  return { opens: [RIGHTS], closes: [RIGHTS, `access to ${table}`, `columns of ${table}`] };
}

function withoutTrigger(table: string): Partial<Guards> {
  return { opens: [TRIGGERS, `guards on ${table}`] };
}

function withTrigger(table: string): Partial<Guards> {
  return { closes: [TRIGGERS, DEPENDENTS, `triggers on ${table}`, `guards on ${table}`] };
}

function ofTableSetting({ source }: Action, table: string): Partial<Guards> {
  const shape = shapeOf(source.tokens);
  if (!/^(ENABLE|DISABLE)( REPLICA| ALWAYS)? (TRIGGER|RULE)/.test(shape))
    return /SECURITY|^OWNER/.test(shape) ? restricting(table) : {};
  return /^(DISABLE|ENABLE REPLICA)/.test(shape) ? withoutTrigger(table) : withTrigger(table);
}

function ofAction(action: Action, name: string, table: string): Partial<Guards> {
  switch (action.kind) {
    case 'add-column':
      return {
        opens: [`columns of ${table}`, 'columns of all', `triggers on ${table}`],
        mayOpen: [`light guards on ${table}`],
        closes: [`column ${table}.${action.column.name}`],
      };
    case 'drop-column':
      return {
        opens: [`column ${table}.${action.column}`, `triggers on ${table}`, ...(action.cascades ? [DEPENDENTS] : [])],
      };
    case 'rename-column':
      // A trigger's function may use the old name until it is replaced.
      return {
        opens: [`column ${table}.${action.column}`, `triggers on ${table}`],
        mayOpen: [DEPENDENTS],
        closes: [`column ${table}.${action.to}`],
      };
    case 'drop-default':
      return { opens: [`default of ${table}.${action.column}`, `triggers on ${table}`] };
    case 'set-default':
      return { closes: [`default of ${table}.${action.column}`] };
    case 'rename-table':
      return { opens: [`name ${name}`], closes: [`name ${action.to.name}`] };
    case 'set-schema':
      return { opens: [`name ${name}`, `access to ${table}`, 'access to all'], closes: [`name ${name}`] };
    case 'partition':
      return { opens: [`partitions of ${table}`], closes: [`partitions of ${table}`] };
    case 'table-setting':
      return ofTableSetting(action, table);
    default:
      return {};
  }
}

function ofObject(change: ObjectChange, identify: Identify): Partial<Guards>[] {
  const {
    kind,
    object,
    name: { name },
    table,
    renamedTo,
    orReplace,
  } = change;
  if (table) {
    const on = identify(table.name);
    if (object === 'policy') return [restricting(on), { closes: [DEPENDENTS, `guards on ${on}`] }];
    return [withTrigger(on), orReplace ? withoutTrigger(on) : {}];
  }
  if (renamedTo) return [{ opens: [`name ${name}`], closes: [`name ${renamedTo}`] }];
  if (kind === 'alter') return [{ opens: [`name ${name}`], closes: [`name ${name}`, `access to ${name}`] }];
  // A function that is replaced may be the one that a trigger or a policy calls.
  return [created(name, name), orReplace ? { mayOpen: [TRIGGERS, RIGHTS, DEPENDENTS] } : {}];
}

function ofRights({ finding: { statement } }: Step, identify: Identify): Partial<Guards> {
  const tokens = tokensOf(statement);
  const shape = shapeOf(tokens);
  if (!/^(GRANT|REVOKE|ALTER DEFAULT PRIVILEGES|REASSIGN|SECURITY LABEL)\b/.test(shape)) return {};
  const isOfAll = /\b(IN|ON) SCHEMA\b/.test(shape) || !/\bON\b/.test(shape);
  const names = tokens.map((token) => identify(token.kind === 'word' ? token.text.toLowerCase() : unquote(token)));
  const closes = (isOfAll ? ['all'] : names).flatMap((name) =>
    statement.verb === 'GRANT' ? [`access to ${name}`] : [`access to ${name}`, `columns of ${name}`],
  );
  return { opens: [RIGHTS], closes: [RIGHTS, ...closes] };
}

function ofDrop(
  { object, names, table, cascades }: Extract<Operation, { kind: 'drop' }>,
  identify: Identify,
): Partial<Guards>[] {
  const on = table && identify(table.name);
  if (on) return [object === 'policy' ? restricting(on) : withoutTrigger(on)];
  const gone = object === 'index' ? [] : names.map(({ name }) => `name ${name}`);
  return [{ opens: cascades ? [...gone, DEPENDENTS] : gone }];
}

function ofOperation(step: Step, identify: Identify): Partial<Guards>[] {
  const { operation } = step.finding;
  switch (operation.kind) {
    case 'alter-table': {
      const { name } = operation.table;
      const ofActions = operation.actions.map((action) => ofAction(action, name, identify(name)));
      return operation.object === 'table' ? ofActions : [...ofActions, restricting(identify(name))];
    }
    case 'create-table': {
      const partitions = operation.contents.parents.map(({ name }) => `partitions of ${identify(name)}`);
      return [created(operation.table.name, identify(operation.table.name)), { closes: partitions }];
    }
    case 'create':
    case 'alter':
      return ofObject(operation, identify);
    case 'drop':
      return ofDrop(operation, identify);
    case 'query': {
      // What the application writes after this statement must not be lost to a later one, or escape it.
      const tables = [...operation.reads, ...operation.writes.flatMap((write) => write.tables)];
      return [{ opens: [ROWS, TRIGGERS, ...tables.map(({ name }) => `rows of ${identify(name)}`)], closes: [ROWS] }];
    }
    default:
      return [ofRights(step, identify)];
  }
}

function changedNames(operation: Operation): string[] {
  if (operation.kind === 'drop') return operation.names.map(({ name }) => name);
  return operation.kind === 'alter-table' ? [operation.table.name] : [];
}

export function guardsOf(steps: readonly Step[]): Map<Step, Guards> {
  const earlierNames = new Map<string, string>();
  const identify: Identify = (name) => earlierNames.get(name) ?? name;
  for (const {
    finding: { operation },
  } of steps)
    for (const action of operation.kind === 'alter-table' ? operation.actions : [])
      if (action.kind === 'rename-table') earlierNames.set(action.to.name, identify(changedNames(operation)[0] ?? ''));
  const of = (step: Step): Guards => {
    if (step.kind !== 'light') return joined(ofFacts(step, identify));
    const own = joined([...ofFacts(step, identify), ...ofOperation(step, identify)]);
    const light = own.closes.flatMap((subject) => (subject.startsWith('guards on ') ? `light ${subject}` : []));
    const rows = changedNames(step.finding.operation).map((name) => `rows of ${identify(name)}`);
    return joined([own, { closes: [...light, ...rows] }]);
  };
  return new Map(steps.map((step) => [step, of(step)]));
}
