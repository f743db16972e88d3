// Says what a statement does in the same few words twice: by our reader, and by PostgreSQL's own parser.
import { parse } from 'libpg-query';
import { postgres } from '../../src/sql/dialects/postgres.js';
import { constraintsOf } from '../../src/sql/statements/definitions.js';
import { operationOf } from '../../src/sql/statements/read.js';

const sorted = (names) => [...new Set(names)].sort();
const label = ({ schema, name }) => [schema, name].filter(Boolean).join('.');

function ourConstraint({ type, name, columns, references, isNotValid, usingIndex }, inColumn = false) {
  const keys = inColumn || type === 'exclude' ? [] : columns;
  return [type, name, keys.join(), references && label(references), usingIndex, isNotValid].map((each) => each || '');
}

function ourColumn(column) {
  const kinds = column.clauses.map(({ kind }) => kind).filter((kind) => kind !== 'constraint' && kind !== 'other');
  return [column.name, sorted(kinds), constraintsOf(column).map((each) => ourConstraint(each, true))];
}

function ourAction(action) {
  const { kind } = action;
  if (kind === 'add-column') return [kind, ourColumn(action.column), action.ifNotExists];
  if (kind === 'add-constraint') return [kind, ourConstraint(action.constraint)];
  if (kind === 'rename-table') return [kind, action.to.name];
  if (kind === 'partition') return [kind, label(action.table)];
  return [kind, action.column ?? action.name ?? action.schema, action.to].filter(Boolean);
}

export function ourFacts(text) {
  const operation = operationOf({ text, rules: postgres.rules });
  const { kind } = operation;
  switch (kind) {
    case 'alter-table':
      return { kind, table: label(operation.table), actions: operation.actions.map(ourAction) };
    case 'create-table': {
      const { columns, constraints, parents, reads } = operation.contents;
      const facts = { kind, table: label(operation.table), reads: sorted(reads.map(label)) };
      if (reads.length > 0 || operation.object !== 'table' || operation.contents.isFilled) return facts;
      const own = { columns: columns.map(ourColumn), constraints: constraints.map((each) => ourConstraint(each)) };
      return { ...facts, ...own, parents: parents.map(label) };
    }
    case 'create-index': {
      const { name, table, type, isConcurrent, isOnly } = operation;
      return { kind, name: name?.name, table: label(table), isUnique: type === 'unique', isConcurrent, isOnly };
    }
    case 'drop': {
      const { object, names, table, cascades } = operation;
      return { kind, object, names: names.map((name) => (table ? `${label(table)}.` : '') + label(name)), cascades };
    }
    case 'truncate':
      return { kind, tables: operation.tables.map(label) };
    case 'query':
      return {
        kind,
        writes: operation.writes
          .map(({ verb, tables, assignments, where }) =>
            [verb, tables.map(label), assignments.flatMap(({ columns }) => columns), Boolean(where)].join(' '),
          )
          .sort(),
        reads: sorted(operation.reads.map(label)),
      };
    default:
      return { kind: 'another', table: operation.table && label(operation.table) };
  }
}

const relation = ({ schemaname, relname }) => label({ schema: schemaname, name: relname });
const strings = (list = []) => list.map(({ String: { sval } }) => sval);
const CONSTRAINTS = { CHECK: 'check', UNIQUE: 'unique', PRIMARY: 'primary', FOREIGN: 'foreign', EXCLUSION: 'exclude' };
const CLAUSES = { NOTNULL: 'not-null', NULL: 'null', DEFAULT: 'default', IDENTITY: 'identity', GENERATED: 'generated' };
const TABLES = /^OBJECT_(TABLE|VIEW|MATVIEW|FOREIGN_TABLE)$/;
const ACTIONS = {
  DropColumn: 'drop-column',
  AlterColumnType: 'set-type',
  SetNotNull: 'set-not-null',
  DropNotNull: 'drop-not-null',
  SetExpression: 'set-expression',
  DropConstraint: 'drop-constraint',
  ValidateConstraint: 'validate-constraint',
};

function theirConstraint({ contype, conname, keys, fk_attrs, pktable, indexname, skip_validation, is_enforced }) {
  const type = CONSTRAINTS[contype.slice(7)] ?? 'not-null';
  // The parser also skips the validation of what is not enforced.
  const isNotValid = skip_validation && (is_enforced || type === 'not-null');
  const facts = [type, conname, strings(keys ?? fk_attrs).join(), pktable && relation(pktable), indexname, isNotValid];
  return facts.map((each) => each || '');
}

function theirColumn({ colname, constraints = [] }) {
  const all = constraints.map(({ Constraint }) => Constraint);
  const kinds = all.flatMap(({ contype }) => CLAUSES[contype.slice(7)] ?? []);
  return [colname, sorted(kinds), all.filter(({ contype }) => CONSTRAINTS[contype.slice(7)]).map(theirConstraint)];
}

function theirAction({ AlterTableCmd: { subtype, name, def, missing_ok } }) {
  const type = subtype.slice(3);
  if (type === 'AddColumn') return ['add-column', theirColumn(def.ColumnDef), Boolean(missing_ok)];
  if (type === 'AddConstraint') return ['add-constraint', theirConstraint(def.Constraint)];
  if (type === 'ColumnDefault') return [def ? 'set-default' : 'drop-default', name];
  if (/tachPartition/.test(type)) return ['partition', relation(def.PartitionCmd.name)];
  if (ACTIONS[type]) return [ACTIONS[type], name];
  return /^(Set|Reset|Add|Drop)(Statistics|Storage|Compression|Options|Identity|Expression)$/.test(type)
    ? ['column-setting', name]
    : ['table-setting'];
}

/** Every node of these types, anywhere beneath this one. */
function nodes(node, types) {
  if (typeof node !== 'object' || node === null) return [];
  return Object.entries(node).flatMap(([key, child]) => [
    ...(types.includes(key) ? [[key, child]] : []),
    ...(key === 'lockingClause' ? [] : nodes(child, types)),
  ]);
}

function theirReads(node) {
  const common = nodes(node, ['CommonTableExpr']).map(([, { ctename }]) => ctename);
  return sorted(nodes(node, ['RangeVar']).map(([, each]) => relation(each))).filter((name) => !common.includes(name));
}

function theirQuery(node) {
  const writes = nodes(node, ['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt']).map(([type, write]) => {
    const columns = (write.targetList ?? []).map(({ ResTarget }) => ResTarget.name);
    return [type.slice(0, -4).toLowerCase(), relation(write.relation), columns, Boolean(write.whereClause)].join(' ');
  });
  return { kind: 'query', writes: writes.sort(), reads: theirReads(node) };
}

const altered = (table, ...actions) => ({ kind: 'alter-table', table: relation(table), actions });
const created = (table, query) => ({ kind: 'create-table', table: relation(table), reads: theirReads(query) });

function theirRename({ renameType, relation: table, subname, newname }) {
  if (TABLES.test(renameType)) return altered(table, ['rename-table', newname]);
  if (renameType === 'OBJECT_COLUMN') return altered(table, ['rename-column', subname, newname]);
  if (renameType === 'OBJECT_TABCONSTRAINT') return altered(table, ['rename-constraint', subname, newname]);
  return { kind: 'another', table: /TRIGGER|POLICY|RULE/.test(renameType) ? relation(table) : undefined };
}

const THEIRS = {
  AlterTableStmt: ({ objtype, relation: table, cmds }) =>
    TABLES.test(objtype) && altered(table, ...cmds.map(theirAction)),
  AlterObjectSchemaStmt: ({ objectType, relation: table, newschema }) =>
    TABLES.test(objectType) && altered(table, ['set-schema', newschema]),
  RenameStmt: theirRename,
  CreateStmt: ({ relation: table, tableElts = [], inhRelations = [] }) => ({
    ...created(table),
    columns: tableElts.flatMap(({ ColumnDef }) => (ColumnDef ? [theirColumn(ColumnDef)] : [])),
    constraints: tableElts.flatMap(({ Constraint }) => (Constraint ? [theirConstraint(Constraint)] : [])),
    parents: inhRelations.map(({ RangeVar }) => relation(RangeVar)),
  }),
  CreateTableAsStmt: ({ into, query }) => created(into.rel, query),
  ViewStmt: ({ view, query }) => created(view, query),
  IndexStmt: ({ idxname, relation: table, unique, concurrent }) => ({
    kind: 'create-index',
    name: idxname,
    table: relation(table),
    isUnique: Boolean(unique),
    isConcurrent: Boolean(concurrent),
    isOnly: !table.inh,
  }),
  DropStmt: ({ removeType, objects, behavior }) => ({
    kind: 'drop',
    object: removeType
      .slice(7)
      .toLowerCase()
      .replace('matview', 'materialized view')
      .replace('_ext', 's')
      .replace('statisticss', 'statistics')
      .replace('_', ' '),
    names: objects.map(({ List, TypeName, ObjectWithArgs, String: alone }) =>
      alone ? alone.sval : strings(List?.items ?? TypeName?.names ?? ObjectWithArgs.objname).join('.'),
    ),
    cascades: behavior === 'DROP_CASCADE',
  }),
  TruncateStmt: ({ relations }) => ({ kind: 'truncate', tables: relations.map(({ RangeVar }) => relation(RangeVar)) }),
  CopyStmt: ({ relation: table, is_from }) =>
    is_from
      ? { kind: 'query', writes: [`insert ${relation(table)}  false`], reads: [] }
      : { kind: 'query', writes: [], reads: [relation(table)] },
  CreateTrigStmt: ({ relation: table }) => ({ kind: 'another', table: relation(table) }),
  RuleStmt: ({ relation: table }) => ({ kind: 'another', table: relation(table) }),
  CreatePolicyStmt: ({ table }) => ({ kind: 'another', table: relation(table) }),
  AlterPolicyStmt: ({ table }) => ({ kind: 'another', table: relation(table) }),
};

export async function theirFacts(text) {
  const { stmt } = (await parse(text)).stmts[0];
  const [[type, node]] = Object.entries(stmt);
  if (/^(Select|Insert|Update|Delete|Merge)Stmt$/.test(type)) return theirQuery(stmt);
  return THEIRS[type]?.(node) || { kind: 'another', table: undefined };
}
