import { postgres } from '../../../sql/dialects/postgres.js';
import { commaSeparated, TokenReader, textOf } from '../../../sql/tokens.js';
import { labelOf, type SchemaObject } from '../../schema/model.js';
import { pairBy, plain, type SchemaChange } from '../../schema/transition.js';
import { clauses } from './ddl.js';

/**
 * No statement changes a domain's base type, so that gets none. A check that is not validated is one of its details.
 */
export function alterDomain({ domain: from }: SchemaObject, object: SchemaObject): SchemaChange[] {
  const { domain: to, reference } = object;
  if (!from || !to) return [];
  const head = `ALTER ${reference}`;
  const { removed, added } = pairBy(from.checks, to.checks, (check) => clauses.check({ ...check, options: undefined }));
  const validated = to.checks.filter(
    (check) =>
      !check.options &&
      !added.includes(check) &&
      from.checks.some(({ name, options }) => name === check.name && options),
  );
  const unvalidated = from.checks.filter(
    (check) =>
      !check.options &&
      !removed.includes(check) &&
      to.checks.some(({ name, options }) => name === check.name && options),
  );
  const mayFail = (sql: string, what: string): SchemaChange => ({
    sql,
    cautions: [`${labelOf(object)} ${what}, which fails if a stored value does not fit`],
  });
  return [
    ...plain(
      ...[...removed, ...unvalidated].map(({ name = '' }) => `${head} DROP CONSTRAINT ${clauses.name(name)}`),
      from.default !== to.default && `${head} ${to.default === null ? 'DROP DEFAULT' : `SET DEFAULT ${to.default}`}`,
      !from.nullable && to.nullable && `${head} DROP NOT NULL`,
    ),
    ...(from.nullable && !to.nullable ? [mayFail(`${head} SET NOT NULL`, 'becomes NOT NULL')] : []),
    ...added
      .filter(({ options }) => !options)
      .map((check) => mayFail(`${head} ADD ${clauses.check(check)}`, `gets the check ${check.name}`)),
    ...validated.map(({ name = '' }) =>
      mayFail(`${head} VALIDATE CONSTRAINT ${clauses.name(name)}`, `has its check ${name} validated`),
    ),
  ];
}

function attributesOf({ sql }: SchemaObject): { name: string; type: string }[] {
  const reader = TokenReader.of({ text: sql, rules: postgres.rules });
  reader.seek('AS');
  return commaSeparated(reader.group()).map(([name, ...type]) => ({ name: name?.text ?? '', type: textOf(type) }));
}

/** A new attribute can only come last. The server refuses to change the type of one while a column stores it. */
export function alterComposite(from: SchemaObject, to: SchemaObject): SchemaChange[] {
  const { removed, added, kept } = pairBy(attributesOf(from), attributesOf(to), ({ name }) => name);
  const head = `ALTER ${to.reference}`;
  return [
    ...removed.map(({ name }) => ({
      sql: `${head} DROP ATTRIBUTE ${name}`,
      loses: [`the attribute ${name} of every stored ${labelOf(to)}`],
    })),
    ...plain(
      ...kept.map(([old, { name, type }]) => old.type !== type && `${head} ALTER ATTRIBUTE ${name} TYPE ${type}`),
      ...added.map(({ name, type }) => `${head} ADD ATTRIBUTE ${name} ${type}`),
    ),
  ];
}
