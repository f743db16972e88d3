// The rules for a column or a constraint that is added to a table with rows.
import type { Hazards } from '../engines/hazards.js';
import { constraintsOf, isCounter } from '../sql/statements/definitions.js';
import type { ColumnDefinition, Constraint } from '../sql/statements/operations.js';
import { shapeOf } from '../sql/tokens.js';
import type { Hit } from './hit.js';

export interface TableContext {
  hazards: Hazards;
  /** The table's name, as the messages give it. */
  table: string;
}

const VOLATILE =
  /\b(RANDOM|RAND|GEN_RANDOM_UUID|GEN_RANDOM_BYTES|UUID\w*|SYS_GUID|CLOCK_TIMESTAMP|TIMEOFDAY|NEXTVAL) \(/;
const VALIDATE_LATER = 'Add it NOT VALID, and VALIDATE CONSTRAINT in a later migration, or use `commit --online`.';

export function constraintHits(constraint: Constraint, { hazards, table }: TableContext): Hit[] {
  const { type, isNotValid, isEnforced, usingIndex } = constraint;
  if (!hazards.hasConcurrentForms || isNotValid || !isEnforced || usingIndex !== undefined) return [];
  switch (type) {
    case 'foreign': {
      const message = `Checking this foreign key blocks writes to ${table} and to the table that it refers to. ${VALIDATE_LATER}`;
      return [{ rule: 'blocking-foreign-key', message }];
    }
    case 'check':
    case 'not-null':
      return [
        {
          rule: 'blocking-check',
          message: `Checking every row blocks reads and writes on ${table}. ${VALIDATE_LATER}`,
        },
      ];
    default: {
      const safeWay =
        type === 'exclude'
          ? 'It has no concurrent form, so add it at a quiet time.'
          : 'CREATE UNIQUE INDEX CONCURRENTLY first, and add the constraint USING INDEX, or use `commit --online`.';
      const message = `Building this constraint's index blocks reads and writes on ${table}. ${safeWay}`;
      return [{ rule: 'blocking-index', message }];
    }
  }
}

function requiredColumnHit(name: string, { hazards, table }: TableContext): Hit {
  const effect = hazards.fillsRequiredColumns
    ? 'Existing rows get an empty value, and inserts by running code fail'
    : `This fails if ${table} has rows, and so do inserts by running code`;
  return {
    rule: 'not-null-without-default',
    message: `${name} is NOT NULL without a default. ${effect}. Give it a default, or add it nullable, fill it, and then require it.`,
  };
}

export function newColumnHits(column: ColumnDefinition, context: TableContext): Hit[] {
  const { hazards, table } = context;
  const name = `${table}.${column.name}`;
  const constraints = constraintsOf(column);
  const value = column.clauses.find((clause) => clause.kind === 'default')?.value.tokens ?? [];
  const generated = column.clauses.find((clause) => clause.kind === 'generated');
  const hasDefault = value.length > 0 && value[0]?.key !== 'NULL';
  const isRequired =
    column.clauses.some(({ kind }) => kind === 'not-null') || constraints.some(({ type }) => type === 'primary');
  const hits: Hit[] = [];
  if (isRequired && !hasDefault && !generated && !isCounter(column)) hits.push(requiredColumnHit(name, context));
  if (hazards.rewritesForDefaults && (VOLATILE.test(shapeOf(value)) || isCounter(column) || generated?.isStored))
    hits.push({
      rule: 'volatile-default',
      message: `${name} needs a value of its own in every row, which rewrites ${table} under a lock. Add it without one, set the default for new rows, and fill the old ones in batches.`,
    });
  // A column that is NULL in every row has nothing to check against another table.
  const checked = constraints
    .filter(({ type }) => hasDefault || type !== 'foreign')
    .flatMap((constraint) => constraintHits(constraint, context));
  return [...hits, ...new Map(checked.map((hit) => [hit.rule, hit])).values()];
}
