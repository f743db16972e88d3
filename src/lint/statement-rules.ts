import type { Hazards } from '../engines/hazards.js';
import type { Statement } from '../sql/script.js';
import { type TableChange, tableChanges } from '../sql/table-changes.js';
import { type QualifiedName, shapeOf, type Token, TokenReader } from '../sql/tokens.js';
import { alterHits, dropColumnHit, renameHit } from './alter-rules.js';
import type { Hit } from './hit.js';
import { LockJudge } from './lock-rules.js';

const SCHEMA_VERBS = ['CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE'];
const DATA_VERBS = ['INSERT', 'UPDATE', 'DELETE', 'REPLACE'];
const LOSES_DATA: Hit['rule'][] = ['drop-table', 'drop-column', 'truncate'];

function keyOf({ schema, name }: QualifiedName): string {
  return (schema && schema !== 'public' && schema !== 'main' ? `${schema}.${name}` : name).toLowerCase();
}

function dropHit(name: string): Hit {
  return {
    rule: 'drop-table',
    message: `Dropping ${name} loses its rows, and breaks running code that still uses it. Deploy code that does without it first, and keep a backup.`,
  };
}

function isView(statement: Statement): boolean {
  return /^\w+ (MATERIALIZED )?VIEW\b/.test(shapeOf(TokenReader.of(statement, 3).tokens));
}

/**
 * The UPDATE and DELETE statements in these tokens, those inside a WITH too, with their tables and whether each is
 * limited.
 */
function writesIn(
  tokens: readonly Token[],
  foldsNames: boolean | undefined,
): { verb: string; table: QualifiedName; limited: boolean; position?: number }[] {
  const reader = new TokenReader(tokens, foldsNames);
  const inner: ReturnType<typeof writesIn> = [];
  if (reader.take('WITH')) {
    while (!reader.done && ![...DATA_VERBS, 'SELECT'].includes(reader.key)) {
      if (reader.key === '(') inner.push(...writesIn(reader.group(), foldsNames));
      else reader.at++;
    }
  }
  const { key: verb, start: position } = tokens[reader.at] ?? { key: '' };
  if (!reader.take('UPDATE', 'DELETE')) return inner;
  if (verb === 'DELETE') reader.seek('FROM');
  if (reader.take('OR')) reader.at++;
  while (reader.take('ONLY', 'LOW_PRIORITY', 'IGNORE'));
  const table = reader.name();
  // A join limits the rows as a WHERE does.
  reader.upTo('WHERE', 'JOIN', 'LIMIT');
  return [...inner, { verb, table, limited: !reader.done, position }];
}

/** Judges a migration's statements in turn. A table that the same migration has made is exempt from every rule. */
export class ScriptJudge {
  /** The tables that it has made so far. After IF NOT EXISTS, one may have been there before, with rows. */
  private readonly made = new Map<string, 'new' | 'perhaps-old'>();
  private readonly freshColumns = new Set<string>();
  private readonly locks = new LockJudge();
  private changedSchema = false;
  private changedData = false;

  constructor(
    private readonly hazards: Hazards,
    private readonly statements: readonly Statement[],
    private readonly isOneTransaction: boolean,
  ) {}

  /**
   * Whether a table's rows are copied, and a table of its name is there again at the end: SQLite's way to alter one.
   */
  private isRebuilt(name: string, copiedFrom: string): boolean {
    const copies = (statement: Statement): boolean => {
      const reader = TokenReader.of(statement);
      return reader.seek('FROM') && keyOf(reader.name()) === copiedFrom;
    };
    const returns = this.statements
      .flatMap(tableChanges)
      .some(({ action, table, to }) => keyOf(to ?? table) === name && (action === 'create' || action === 'rename'));
    return (
      this.hazards.altersByRebuilding === true &&
      returns &&
      this.statements.some((statement) => statement.verb === 'INSERT' && copies(statement))
    );
  }

  private isNew(table: QualifiedName): boolean {
    return this.made.get(keyOf(table)) === 'new';
  }

  /** A script does not show which columns its rebuild leaves out, but `generate --diff` writes a comment for each. */
  private markedLosses(statement: Statement): Hit[] {
    const previous = this.statements[this.statements.indexOf(statement) - 1];
    const comments = statement.script.text.slice(
      previous ? previous.offset + previous.text.length : 0,
      statement.offset,
    );
    return [...comments.matchAll(/^-- DATA LOSS: the values of (.+)\.\s*$/gm)].map(([, name = '']) =>
      dropColumnHit(name),
    );
  }

  private creationHits(statement: Statement, { table, temporary }: TableChange): Hit[] {
    const head = shapeOf(TokenReader.of(statement, 8).tokens);
    const replaces = head.startsWith('CREATE OR REPLACE TABLE') && !this.isNew(table);
    const mayExist = head.includes('TABLE IF NOT EXISTS') && !temporary && !this.isNew(table);
    this.made.set(keyOf(table), mayExist ? 'perhaps-old' : 'new');
    return replaces ? [dropHit(table.name)] : [];
  }

  private tableHits(statement: Statement, change: TableChange): Hit[] {
    const { action, table, to } = change;
    if (action === 'create') return this.creationHits(statement, change);
    // A rebuild loses nothing, so the table that it moves aside or drops counts as its own.
    const isRebuilt = action !== 'alter' && this.isRebuilt(keyOf(table), keyOf(to ?? table));
    const age = isRebuilt ? 'new' : this.made.get(keyOf(table));
    if (to && age) this.made.set(keyOf(to), age);
    if (age === 'new') return isRebuilt ? this.markedLosses(statement) : [];
    const hits = this.changeHits(statement, change);
    return age === 'perhaps-old' ? hits.filter(({ rule }) => LOSES_DATA.includes(rule)) : hits;
  }

  private changeHits(statement: Statement, { action, table }: TableChange): Hit[] {
    const [key, { name }] = [keyOf(table), table];
    if (action === 'rename') return [renameHit('rename-table', name)];
    if (isView(statement)) return [];
    if (action === 'drop') return [dropHit(name)];
    if (action === 'truncate')
      return [
        {
          rule: 'truncate',
          message: `This deletes every row of ${name}, and no down can bring them back. Delete only the rows that you mean, or copy them first.`,
        },
      ];
    const context = {
      hazards: this.hazards,
      table: name,
      proofOf: (column: string) => this.locks.proofOf(key, column),
      isNewColumn: (column: string) => this.freshColumns.has(`${key} ${column}`),
    };
    return alterHits(statement, context, (column) => this.freshColumns.add(`${key} ${column}`));
  }

  private otherHits(statement: Statement): Hit[] {
    const reader = TokenReader.of(statement, statement.verb === 'INSERT' ? 1 : Infinity);
    if (reader.take('DROP SCHEMA', 'DROP DATABASE')) {
      const takesTables = this.hazards.alwaysCascades || reader.tokens[1]?.key === 'DATABASE' || reader.seek('CASCADE');
      return takesTables
        ? [{ rule: 'drop-table', message: 'This drops every table in it. Drop them by name, once no code uses them.' }]
        : [];
    }
    if (reader.take('DROP TYPE', 'DROP DOMAIN', 'DROP EXTENSION')) {
      const message = 'CASCADE also drops every column of such a type. Drop or change those columns by name first.';
      return reader.seek('CASCADE') ? [{ rule: 'drop-column', message }] : [];
    }
    if (
      this.hazards.hasConcurrentForms &&
      reader.take('CREATE INDEX', 'CREATE UNIQUE INDEX') &&
      !reader.take('CONCURRENTLY') &&
      reader.seek('ON')
    ) {
      // ON ONLY builds nothing.
      const table = reader.take('ONLY') ? undefined : reader.name();
      return table && !this.made.has(keyOf(table))
        ? [
            {
              rule: 'blocking-index',
              message: `Building this index blocks writes to ${table.name}. Use CREATE INDEX CONCURRENTLY, or \`commit --online\`.`,
            },
          ]
        : [];
    }
    return writesIn(reader.tokens, statement.rules.postgres)
      .filter(({ limited, table }) => !limited && !this.isNew(table))
      .map(({ verb, table, position }) => ({
        rule: 'missing-where',
        position,
        message: `This ${verb} takes every row of ${table.name}, and locks them all at once. Add a WHERE, or go in batches.`,
      }));
  }

  /** Fires once, at the statement that makes the mixture. */
  private mixtureHits(statement: Statement): Hit[] {
    const wasMixed = this.changedSchema && this.changedData;
    const reader = TokenReader.of(statement, 12);
    const target = statement.verb === 'UPDATE' ? reader.take('UPDATE') : reader.seek('INTO', 'FROM');
    this.changedSchema ||= SCHEMA_VERBS.includes(statement.verb) && statement.effect === 'standalone';
    this.changedData ||= DATA_VERBS.includes(statement.verb) && !(target && this.made.has(keyOf(reader.name())));
    if (!this.hazards.commitsSchemaChanges || wasMixed || !this.changedSchema || !this.changedData) return [];
    return [
      {
        rule: 'mixed-schema-and-data',
        message:
          'A schema change commits by itself, so a failure leaves this migration half done. Put schema changes and data changes in separate migrations.',
      },
    ];
  }

  judge(statement: Statement): Hit[] {
    const changes = tableChanges(statement);
    const hits = [
      ...(changes.length > 0
        ? changes.flatMap((change) => this.tableHits(statement, change))
        : this.otherHits(statement)),
      ...this.mixtureHits(statement),
    ];
    const altered = changes.find(({ action, table }) => action === 'alter' && !this.made.has(keyOf(table)))?.table;
    const underLock = this.hazards.hasConcurrentForms ? this.locks.judge(statement, altered && keyOf(altered)) : [];
    return this.isOneTransaction ? [...hits, ...underLock] : hits;
  }
}
