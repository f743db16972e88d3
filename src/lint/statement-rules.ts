import type { EngineName } from '../sql/dialect.js';
import type { Statement } from '../sql/script.js';
import { type TableChange, tableChanges } from '../sql/table-changes.js';
import { type QualifiedName, shapeOf, type Token, TokenReader } from '../sql/tokens.js';
import { alterHits, renameHit } from './alter-rules.js';
import type { Hit } from './hit.js';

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

/** The UPDATE and DELETE statements in these tokens, those inside a WITH too, with their tables and whether each is limited. */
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
  private readonly fresh = new Set<string>();
  /** Those of them that may have been there before, with rows. */
  private readonly perhapsOld = new Set<string>();
  private readonly freshColumns = new Set<string>();
  private readonly validated = new Set<string>();
  private changedSchema = false;
  private changedData = false;

  constructor(
    private readonly engine: EngineName,
    private readonly statements: readonly Statement[],
  ) {}

  /** Whether a table's rows are copied, and a table of its name is there again at the end: SQLite's way to alter one. */
  private isRebuilt(name: string, copiedFrom: string): boolean {
    const copies = (statement: Statement): boolean => {
      const reader = TokenReader.of(statement);
      return reader.seek('FROM') && keyOf(reader.name()) === copiedFrom;
    };
    const returns = this.statements
      .flatMap(tableChanges)
      .some(({ action, table, to }) => keyOf(to ?? table) === name && (action === 'create' || action === 'rename'));
    return (
      this.engine === 'sqlite' &&
      returns &&
      this.statements.some((statement) => statement.verb === 'INSERT' && copies(statement))
    );
  }

  private tableHits(statement: Statement, { action, table, to, temporary }: TableChange): Hit[] {
    const [key, { name }] = [keyOf(table), table];
    if (action === 'create') {
      const head = shapeOf(TokenReader.of(statement, 8).tokens);
      const replaces = head.startsWith('CREATE OR REPLACE TABLE') && !this.isEmpty(key);
      if (head.includes('TABLE IF NOT EXISTS') && !temporary && !this.fresh.has(key)) this.perhapsOld.add(key);
      this.fresh.add(key);
      return replaces ? [dropHit(name)] : [];
    }
    const isRebuilt = action !== 'alter' && this.isRebuilt(key, keyOf(to ?? table));
    const isExempt = this.isEmpty(key) || isRebuilt;
    if (to && (isExempt || this.fresh.has(key))) this.fresh.add(keyOf(to));
    if (isExempt) return [];
    const hits = this.changeHits(statement, { action, table });
    return this.fresh.has(key) ? hits.filter(({ rule }) => LOSES_DATA.includes(rule)) : hits;
  }

  private isEmpty(key: string): boolean {
    return this.fresh.has(key) && !this.perhapsOld.has(key);
  }

  private changeHits(statement: Statement, { action, table }: Pick<TableChange, 'action' | 'table'>): Hit[] {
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
      engine: this.engine,
      table: name,
      validated: this.validated.has(key),
      isNewColumn: (column: string) => this.freshColumns.has(`${key} ${column}`),
    };
    if (TokenReader.of(statement).seek('VALIDATE CONSTRAINT')) this.validated.add(key);
    return alterHits(statement, context, (column) => this.freshColumns.add(`${key} ${column}`));
  }

  private otherHits(statement: Statement): Hit[] {
    const reader = TokenReader.of(statement, statement.verb === 'INSERT' ? 1 : Infinity);
    if (reader.take('DROP SCHEMA', 'DROP DATABASE')) {
      const takesTables = this.engine === 'mysql' || reader.tokens[1]?.key === 'DATABASE' || reader.seek('CASCADE');
      return takesTables
        ? [{ rule: 'drop-table', message: 'This drops every table in it. Drop them by name, once no code uses them.' }]
        : [];
    }
    if (reader.take('DROP TYPE', 'DROP DOMAIN', 'DROP EXTENSION')) {
      const message = 'CASCADE also drops every column of such a type. Drop or change those columns by name first.';
      return reader.seek('CASCADE') ? [{ rule: 'drop-column', message }] : [];
    }
    if (
      this.engine === 'postgres' &&
      reader.take('CREATE INDEX', 'CREATE UNIQUE INDEX') &&
      !reader.take('CONCURRENTLY') &&
      reader.seek('ON')
    ) {
      // ON ONLY builds nothing.
      const table = reader.take('ONLY') ? undefined : reader.name();
      return table && !this.fresh.has(keyOf(table))
        ? [
            {
              rule: 'blocking-index',
              message: `Building this index blocks writes to ${table.name}. Use CREATE INDEX CONCURRENTLY.`,
            },
          ]
        : [];
    }
    return writesIn(reader.tokens, statement.rules.postgres)
      .filter(({ limited, table }) => !limited && !this.isEmpty(keyOf(table)))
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
    this.changedData ||= DATA_VERBS.includes(statement.verb) && !(target && this.fresh.has(keyOf(reader.name())));
    if (this.engine !== 'mysql' || wasMixed || !this.changedSchema || !this.changedData) return [];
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
    return [
      ...(changes.length > 0
        ? changes.flatMap((change) => this.tableHits(statement, change))
        : this.otherHits(statement)),
      ...this.mixtureHits(statement),
    ];
  }
}
