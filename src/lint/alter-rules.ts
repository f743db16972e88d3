import type { Hazards } from '../engines/hazards.js';
import type { Statement } from '../sql/script.js';
import { commaSeparated, shapeOf, type Token, TokenReader } from '../sql/tokens.js';
import type { Hit } from './hit.js';

interface AlterContext {
  hazards: Hazards;
  table: string;
  /**
   * How far an earlier statement has shown that a column has no NULL: by its check, or only by validating some other.
   */
  proofOf(column: string): 'its-check' | 'other' | undefined;
  /** Whether a column was added earlier in the same migration. */
  isNewColumn(name: string): boolean;
}

const NOT_A_COLUMN = [
  'CONSTRAINT',
  'INDEX',
  'KEY',
  'PRIMARY',
  'FOREIGN',
  'UNIQUE',
  'CHECK',
  'EXCLUDE',
  'FULLTEXT',
  'SPATIAL',
  'PARTITION',
  'SYSTEM',
  'PERIOD',
  'NOT',
];
const VOLATILE =
  /\b(RANDOM|RAND|GEN_RANDOM_UUID|GEN_RANDOM_BYTES|UUID\w*|SYS_GUID|CLOCK_TIMESTAMP|TIMEOFDAY|NEXTVAL) \(/;
const COUNTS = /\b((SMALL|BIG)?SERIAL\d?|AUTO_INCREMENT|AS IDENTITY)\b/;
const VALIDATE_LATER = 'Add it NOT VALID, and VALIDATE CONSTRAINT in a later migration, or use `commit --online`.';

function foreignKeyHit({ table }: AlterContext): Hit {
  return {
    rule: 'blocking-foreign-key',
    message: `Checking this foreign key blocks writes to ${table} and to the table that it refers to. ${VALIDATE_LATER}`,
  };
}

function constraintHits(shape: string, context: AlterContext): Hit[] {
  const { hazards, table } = context;
  if (!hazards.hasConcurrentForms || /\bNOT (VALID|ENFORCED)\b|\bUSING INDEX (?!TABLESPACE)/.test(shape)) return [];
  if (/^FOREIGN/.test(shape)) return [foreignKeyHit(context)];
  if (/^(CHECK|NOT NULL)/.test(shape))
    return [
      { rule: 'blocking-check', message: `Checking every row blocks reads and writes on ${table}. ${VALIDATE_LATER}` },
    ];
  const safeWay = /^EXCLUDE/.test(shape)
    ? 'It has no concurrent form, so add it at a quiet time.'
    : 'CREATE UNIQUE INDEX CONCURRENTLY first, and add the constraint USING INDEX, or use `commit --online`.';
  return /^(UNIQUE|PRIMARY|EXCLUDE)/.test(shape)
    ? [
        {
          rule: 'blocking-index',
          message: `Building this constraint's index blocks reads and writes on ${table}. ${safeWay}`,
        },
      ]
    : [];
}

function newColumnHits(name: string, reader: TokenReader, context: AlterContext): Hit[] {
  const { hazards, table } = context;
  const rest = reader.tokens.slice(reader.at);
  const shape = shapeOf(rest);
  // What a CHECK says about NULL is not the column's own NOT NULL.
  let outer = '';
  for (; !reader.done; reader.key === '(' ? reader.group() : reader.at++) outer += `${reader.key || '?'} `;
  const hasDefault = /(?<!SET |BY )\bDEFAULT (?!NULL)/.test(outer);
  const computes = COUNTS.test(outer) || /\bAS \(/.test(shape);
  const hits: Hit[] = [];
  if (/\b(NOT NULL|PRIMARY KEY)\b/.test(outer) && !hasDefault && !computes) {
    const effect = hazards.fillsRequiredColumns
      ? 'Existing rows get an empty value, and inserts by running code fail'
      : `This fails if ${table} has rows, and so do inserts by running code`;
    hits.push({
      rule: 'not-null-without-default',
      message: `${name} is NOT NULL without a default. ${effect}. Give it a default, or add it nullable, fill it, and then require it.`,
    });
  }
  if (
    hazards.rewritesForDefaults &&
    ((hasDefault && VOLATILE.test(shape)) || COUNTS.test(outer) || /\b(STORED|PERSISTENT)\b/.test(outer))
  ) {
    hits.push({
      rule: 'volatile-default',
      message: `${name} needs a value of its own in every row, which rewrites ${table} under a lock. Add it without one, set the default for new rows, and fill the old ones in batches.`,
    });
  }
  if (!hazards.hasConcurrentForms) return hits;
  // A column that is NULL in every row has nothing to check against another table.
  const isEnforced = !/\bNOT ENFORCED\b/.test(outer);
  if (hasDefault && isEnforced && /\bREFERENCES\b/.test(shape)) hits.push(foreignKeyHit(context));
  return [
    ...hits,
    ...[...(isEnforced ? [/\bCHECK\b/] : []), /\b(UNIQUE|PRIMARY)\b/].flatMap((pattern) =>
      constraintHits(pattern.exec(shape)?.[0] ?? '', context),
    ),
  ];
}

function typeChange(name: string, { hazards, table }: AlterContext): Hit {
  const when = hazards.hasOnlineClauses
    ? 'Unless the change is one of the few that need no copy, this copies'
    : 'Unless the new type holds the old values as they are, this rewrites';
  const hint = hazards.hasOnlineClauses ? 'Add ALGORITHM=INSTANT or LOCK=NONE to be sure, or add' : 'Add';
  return {
    rule: 'type-change',
    message: `${when} ${table} and blocks it meanwhile. ${hint} a new column beside ${name}, fill it in batches, and switch over.`,
  };
}

export function dropColumnHit(name: string): Hit {
  return {
    rule: 'drop-column',
    message: `Dropping ${name} loses its data, and breaks running code that still uses it. Deploy code that does without it first, and drop it later.`,
  };
}

export function renameHit(rule: 'rename-table' | 'rename-column', name: string): Hit {
  const safeWay =
    rule === 'rename-table'
      ? 'Leave a view under the old name until that code is gone.'
      : 'Add the new column, write to both, and drop the old one once no code uses it.';
  return { rule, message: `Running code that still uses ${name} breaks when it is renamed. ${safeWay}` };
}

function actionHits(
  tokens: readonly Token[],
  context: AlterContext & { online: boolean; added(name: string): void },
  foldsNames: boolean | undefined,
): Hit[] {
  const { hazards, table, isNewColumn } = context;
  const reader = new TokenReader(tokens, foldsNames);
  if (hazards.dropsPartitions && reader.take('DROP PARTITION', 'TRUNCATE PARTITION'))
    return [
      {
        rule: 'truncate',
        message: `This deletes the rows in a partition of ${table}, and no down can bring them back. Copy them first.`,
      },
    ];
  const verb = reader.key;
  reader.at++;
  const isColumn = reader.take('COLUMN') || !NOT_A_COLUMN.includes(reader.key);
  reader.take('IF NOT EXISTS', 'IF EXISTS');
  if (verb === 'ADD' && !isColumn) {
    if (reader.take('CONSTRAINT')) reader.identifier();
    return constraintHits(shapeOf(tokens.slice(reader.at)), context);
  }
  if (verb === 'ADD' && reader.key === '(')
    return commaSeparated(reader.group()).flatMap((item) =>
      actionHits([...tokens.slice(0, 1), ...item], context, foldsNames),
    );
  if (!isColumn || (verb === 'RENAME' && reader.take('TO', 'AS'))) return [];
  const column = reader.identifier();
  const name = `${table}.${column}`;
  if (verb === 'ADD') context.added(column);
  if (verb === 'ADD') return newColumnHits(name, reader, context);
  if (verb === 'DROP' && !isNewColumn(column)) return [dropColumnHit(name)];
  const newName = verb === 'CHANGE' ? reader.identifier() : column;
  const isRenamed = (verb === 'RENAME' && reader.key === 'TO') || newName.toLowerCase() !== column.toLowerCase();
  if (isRenamed) return isNewColumn(column) ? [] : [renameHit('rename-column', name)];
  if (verb === 'CHANGE' || verb === 'MODIFY') return context.online ? [] : [typeChange(name, context)];
  if (verb !== 'ALTER' || !hazards.hasConcurrentForms) return [];
  if (reader.take('TYPE', 'SET DATA TYPE')) return [typeChange(name, context)];
  if (!reader.take('SET NOT NULL') || context.proofOf(column) === 'its-check') return [];
  return [
    {
      rule: 'set-not-null',
      message: `Checking ${name} blocks reads and writes on ${table}. Add CHECK (${column} IS NOT NULL) NOT VALID in an earlier migration and validate it before this, or use \`commit --online\`.`,
      isOnlyWarning: context.proofOf(column) === 'other',
    },
  ];
}

/** Checks each action of an ALTER TABLE. `added` hears of each column that it adds. */
export function alterHits(statement: Statement, context: AlterContext, added: (column: string) => void): Hit[] {
  const reader = TokenReader.of(statement);
  reader.seek('TABLE');
  reader.take('IF EXISTS');
  reader.take('ONLY');
  reader.name();
  const online = /\b(ALGORITHM (= )?INSTANT|LOCK (= )?NONE|^ALTER ONLINE)\b/.test(shapeOf(reader.tokens));
  return commaSeparated(reader.upTo()).flatMap((action) =>
    actionHits(action, { ...context, online, added }, statement.rules.postgres).map((hit) => ({
      ...hit,
      position: action[0]?.start,
    })),
  );
}
