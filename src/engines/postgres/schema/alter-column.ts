import { postgres } from '../../../sql/dialects/postgres.js';
import { words } from '../../schema/clauses.js';
import { type Column, normalTypeOf, type SchemaModel, type Table } from '../../schema/model.js';
import { emptyValue, needsValue, notesOn, plain, type SchemaChange, type Transition } from '../../schema/transition.js';
import {
  clauses,
  columnDefinition,
  commentOn,
  identityClause,
  needsOwnSequence,
  nextValue,
  ownSequence,
  sequenceOf,
} from './ddl.js';

const { name: quote, qualified } = clauses;
const SEQUENCE_DEFAULTS = {
  INCREMENT: 'INCREMENT BY 1',
  MINVALUE: 'NO MINVALUE',
  MAXVALUE: 'NO MAXVALUE',
  START: 'START WITH 1',
  CACHE: 'CACHE 1',
  CYCLE: 'NO CYCLE',
};

/** Sets these options of a sequence, and sets all others to their defaults. The sequence keeps its current value. */
export function alterSequence(name: string, type: string, options = ''): string {
  const start = /MINVALUE (\S+)/.exec(options)?.[1];
  const usual = Object.entries(SEQUENCE_DEFAULTS)
    .filter(([word]) => !options.includes(word))
    .map(([word, clause]) => (word === 'START' && start ? `START WITH ${start}` : clause));
  return words(`ALTER SEQUENCE ${name}`, !options.startsWith('AS ') && `AS ${type}`, options, ...usual);
}

function commentChange(table: Table, from: Column | undefined, to: Column): SchemaChange[] {
  return plain(from?.comment !== to.comment && commentOn(`COLUMN ${qualified(table)}.${quote(to.name)}`, to.comment));
}

function placeholderFor(column: Column, { enums }: SchemaModel): string {
  const [label] = enums.find((type) => qualified(type) === column.type)?.values ?? [];
  return label === undefined ? emptyValue(column) : postgres.quoteText(label);
}

export function addColumn(table: Table, column: Column, { to, direction }: Transition): SchemaChange[] {
  const head = `ALTER TABLE ${qualified(table)}`;
  const sequence = needsOwnSequence(column) ? ownSequence(table, column) : undefined;
  const filled = direction === 'down' && needsValue(column);
  return [
    ...plain(sequence?.create),
    {
      sql: `${head} ADD COLUMN ${columnDefinition(table, filled ? { ...column, default: placeholderFor(column, to) } : column)}`,
      ...notesOn(table, undefined, column),
    },
    ...plain(sequence?.own, filled && `${head} ALTER COLUMN ${quote(column.name)} DROP DEFAULT`),
    ...commentChange(table, undefined, column),
  ];
}

/** An explicit cast to a shorter text would cut values in silence, so a change to a text type gets no cast. */
function conversion(from: Column, to: Column, enumIsNew: boolean): string | false {
  const name = quote(to.name);
  const array = to.type.endsWith('[]') ? '[]' : '';
  if (enumIsNew || to.normalType === 'enum' || (from.normalType === 'enum' && to.normalType !== 'text'))
    return `USING ${name}::text${array}::${to.type}`;
  if (array && from.normalType !== 'array')
    return `USING CASE WHEN ${name} IS NOT NULL THEN ARRAY[${name}]::${to.type} END`;
  if (array && from.type !== to.type) {
    const [old, element] = [from, to].map(({ type }) => normalTypeOf(type.replace(/(\[\])+$/, '')));
    // An enum is among the other types, and converts only from text.
    if (element === 'other') return `USING ${name}::text[]::${to.type}`;
    if (element !== old && element !== 'text') return `USING ${name}::${to.type}`;
  }
  if (from.normalType === to.normalType || to.normalType === 'text') return false;
  if (to.normalType === 'json' && from.normalType !== 'text') return `USING to_jsonb(${name})`;
  // A boolean converts to and from integer only.
  const viaInteger = [from, to].some(({ normalType }) => normalType === 'boolean') && from.normalType !== 'text';
  return `USING ${name}${viaInteger ? '::integer' : ''}::${to.type}`;
}

function counterKind({ autoIncrement, identity }: Column): string {
  return identity ? 'identity' : autoIncrement ? 'serial' : 'none';
}

/** The sequence that a column draws its values from. */
export function sourceOf(table: Table, column: Column): string | undefined {
  if (column.autoIncrement) return sequenceOf(table, column);
  return /\bnextval\('((?:[^']|'')*)'::regclass\)/.exec(column.default ?? '')?.[1]?.replaceAll("''", "'");
}

/** The statements that make a column's new sequence go on after its stored values, and after its old sequence. */
function counterHandover(
  table: Table,
  from: Column,
  to: Column,
  { sequences }: SchemaModel,
): { before?: string; after: string } | undefined {
  const [old, next] = [sourceOf(table, from), sourceOf(table, to)];
  const options = to.sequenceOptions ?? sequences.find((each) => qualified(each) === next)?.sql ?? '';
  const isSame = old === next && counterKind(from) === counterKind(to);
  if (!next || isSame || options.includes('INCREMENT BY -')) return undefined;
  // The old sequence may be dropped before the new one exists, so its value waits in a setting.
  const isNumber =
    to.autoIncrement || (/^(integer|decimal)$/.test(to.normalType) && /^nextval\([^()]*\)$/.test(to.default ?? ''));
  const known = [
    ...(isNumber ? [`max(${quote(to.name)})::bigint`] : []),
    ...(old ? ["nullif(current_setting('milepost.last_id'), '')::bigint"] : []),
  ];
  if (known.length === 0) return undefined;
  const last = `${known.length > 1 ? `greatest(${known.join(', ')})` : known[0]} AS id${isNumber ? ` FROM ${qualified(table)}` : ''}`;
  return {
    before:
      old &&
      `SELECT set_config('milepost.last_id', CASE WHEN is_called THEN last_value::text ELSE '' END, false) FROM ${old}`,
    after: `SELECT setval(${postgres.quoteText(next)}, id) FROM (SELECT ${last}) AS last\nWHERE id >= (SELECT last_value FROM ${next})`,
  };
}

function typeClause(from: Column, to: Column, enumIsNew: boolean): string {
  return words(
    `TYPE ${to.type}`,
    to.collation && `COLLATE ${to.collation}`,
    !to.generated && conversion(from, to, enumIsNew),
  );
}

/** The changes to a serial or identity column that stays one. `head` is the ALTER TABLE up to the column's name. */
function counterChanges(table: Table, from: Column, to: Column, head: string): (string | false)[] {
  const [oldSequence, sequence] = [sequenceOf(table, from), sequenceOf(table, to)];
  return [
    oldSequence !== sequence && `ALTER SEQUENCE ${oldSequence} RENAME TO ${sequenceOf({ name: table.name }, to)}`,
    (from.sequenceOptions !== to.sequenceOptions || (counterKind(to) === 'serial' && from.type !== to.type)) &&
      alterSequence(sequence, to.type, to.sequenceOptions),
    from.identity !== to.identity && `${head} SET GENERATED ${to.identity}`,
  ];
}

/** `enumIsNew` says that the column's enum has been made again under the same name. `model` is the wanted schema. */
export function alterColumn(
  table: Table,
  from: Column,
  to: Column,
  enumIsNew: boolean,
  model: SchemaModel,
): SchemaChange[] {
  const head = `ALTER TABLE ${qualified(table)} ALTER COLUMN ${quote(to.name)}`;
  const retyped = enumIsNew || from.type !== to.type || from.collation !== to.collation;
  const [was, is] = [counterKind(from), counterKind(to)];
  const oldSequence = sequenceOf(table, from);
  const stays = was === is && is !== 'none';
  const dropsDefault = (from.default !== null && (retyped || to.default === null)) || (was === 'serial' && !stays);
  const { loses, cautions } = notesOn(table, from, to);
  const starts = !stays && is !== 'none';
  const own = ownSequence(table, to);
  const handover = stays ? undefined : counterHandover(table, from, to, model);
  return [
    ...plain(
      handover?.before,
      from.generated && !to.generated && `${head} DROP EXPRESSION`,
      dropsDefault && `${head} DROP DEFAULT`,
      !stays && was === 'serial' && `DROP SEQUENCE ${oldSequence}`,
      !stays && was === 'identity' && `${head} DROP IDENTITY`,
    ),
    ...(retyped ? [{ sql: `${head} ${typeClause(from, to, enumIsNew)}`, loses }] : []),
    ...(from.nullable === to.nullable ? [] : [{ sql: `${head} ${to.nullable ? 'DROP' : 'SET'} NOT NULL`, cautions }]),
    ...plain(
      to.default !== null && (dropsDefault || from.default !== to.default) && `${head} SET DEFAULT ${to.default}`,
      ...(stays ? counterChanges(table, from, to, head) : []),
      ...(starts && is === 'serial' ? [own.create, own.own, `${head} SET DEFAULT ${nextValue(table, to)}`] : []),
      starts && is === 'identity' && `${head} ADD ${identityClause(table, to)}`,
    ),
    ...plain(handover?.after),
    ...commentChange(table, from, to),
  ];
}
