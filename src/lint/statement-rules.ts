import type { Hazards } from '../engines/hazards.js';
import type { Statement } from '../sql/script.js';
import type { AlterTable, CreateIndex, Drop, Operation, Write } from '../sql/statements/operations.js';
import { operationOf } from '../sql/statements/read.js';
import { originalColumn, TableTracker, type TrackedTable } from '../sql/statements/table-tracker.js';
import { type QualifiedName, TokenReader, tokensOf } from '../sql/tokens.js';
import { alterHits, dropColumnHit, renameHit } from './alter-rules.js';
import type { Hit } from './hit.js';
import { LockJudge } from './lock-rules.js';

const SCHEMA_VERBS = ['CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE'];
const LOSES_DATA: Hit['rule'][] = ['drop-table', 'drop-column', 'truncate'];

function dropHit(name: string): Hit {
  return {
    rule: 'drop-table',
    message: `Dropping ${name} loses its rows, and breaks running code that still uses it. Deploy code that does without it first, and keep a backup.`,
  };
}

function truncateHit(name: string): Hit {
  return {
    rule: 'truncate',
    message: `This deletes every row of ${name}, and no down can bring them back. Delete only the rows that you mean, or copy them first.`,
  };
}

/** The names that a statement gives to tables, by making or renaming them. */
function namesGivenBy(operation: Operation): QualifiedName[] {
  if (operation.kind === 'create-table') return [operation.table];
  if (operation.kind !== 'alter-table') return [];
  return operation.actions.flatMap((action) => (action.kind === 'rename-table' ? action.to : []));
}

/** A JOIN limits the rows as a WHERE does. A list of tables with commas does not. */
function takesEveryRow(statement: Statement, { verb, where, hasLimit, isJoined, start }: Write): boolean {
  if ((verb !== 'update' && verb !== 'delete') || where || hasLimit) return false;
  if (!isJoined) return true;
  const reader = new TokenReader(tokensOf(statement).filter((token) => token.start >= start));
  reader.upTo('JOIN', 'STRAIGHT_JOIN', ')');
  return reader.done || reader.key === ')';
}

/** Judges a migration's statements in turn. A table that the same migration has made is exempt from every rule. */
export class ScriptJudge {
  private readonly tables = new TableTracker({ ownSchemas: ['public', 'main'], ignoresCase: true });
  /** The tables that a rebuild has moved aside. Their rows are copied, so they count as the migration's own. */
  private readonly movedAside = new Set<TrackedTable>();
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
  private isRebuilt(name: QualifiedName, copiedFrom: QualifiedName): boolean {
    if (!this.hazards.altersByRebuilding) return false;
    const isSame = (a: QualifiedName | undefined, b: QualifiedName): boolean =>
      a !== undefined && this.tables.get(a) === this.tables.get(b);
    const copies = (operation: Operation): boolean =>
      operation.kind === 'query' && operation.writes[0]?.verb === 'insert' && isSame(operation.reads[0], copiedFrom);
    const operations = this.statements.map((statement) => operationOf(statement));
    return operations.flatMap(namesGivenBy).some((given) => isSame(given, name)) && operations.some(copies);
  }

  private isNew(name: QualifiedName): boolean {
    const table = this.tables.get(name);
    return table.original === undefined || this.movedAside.has(table);
  }

  /** Unlike `isNew`, this also holds after CREATE TABLE IF NOT EXISTS, where the table may be an old one with rows. */
  private isMade(name: QualifiedName): boolean {
    return this.isNew(name) || this.tables.get(name).creation !== undefined;
  }

  /** Leaves out the hits from which a table is exempt because the migration has made it. */
  private applying(name: QualifiedName, hits: Hit[]): Hit[] {
    if (this.isNew(name)) return [];
    return this.isMade(name) ? hits.filter(({ rule }) => LOSES_DATA.includes(rule)) : hits;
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

  private dropTableHits(statement: Statement, name: QualifiedName): Hit[] {
    return this.isRebuilt(name, name) ? this.markedLosses(statement) : this.applying(name, [dropHit(name.name)]);
  }

  private renameHits(statement: Statement, from: QualifiedName, to: QualifiedName): Hit[] {
    if (!this.isRebuilt(from, to)) return this.applying(from, [renameHit('rename-table', from.name)]);
    this.movedAside.add(this.tables.get(from));
    return this.markedLosses(statement);
  }

  private alterTableHits(statement: Statement, operation: AlterTable): Hit[] {
    const { table: name, object } = operation;
    const table = this.tables.get(name);
    const context = {
      hazards: this.hazards,
      table: name.name,
      proofOf: (column: string) => this.locks.proofOf(table, column),
      isNewColumn: (column: string) => originalColumn(table, column) === undefined,
    };
    return [
      ...(object.endsWith('view') ? [] : this.applying(name, alterHits(operation, context))),
      ...namesGivenBy(operation).flatMap((to) => this.renameHits(statement, name, to)),
    ];
  }

  private dropHits(statement: Statement, { object, names, cascades }: Drop): Hit[] {
    switch (object) {
      case 'table':
      case 'foreign table':
        return names.flatMap((name) => this.dropTableHits(statement, name));
      case 'schema':
      case 'database': {
        const message = 'This drops every table in it. Drop them by name, once no code uses them.';
        return cascades || object === 'database' || this.hazards.alwaysCascades
          ? [{ rule: 'drop-table', message }]
          : [];
      }
      case 'type':
      case 'domain':
      case 'extension': {
        const message = 'CASCADE also drops every column of such a type. Drop or change those columns by name first.';
        return cascades ? [{ rule: 'drop-column', message }] : [];
      }
      default:
        return [];
    }
  }

  private indexHits({ table, isConcurrent, isOnly }: CreateIndex): Hit[] {
    // ON ONLY builds nothing.
    if (!this.hazards.hasConcurrentForms || isConcurrent || isOnly) return [];
    const message = `Building this index blocks writes to ${table.name}. Use CREATE INDEX CONCURRENTLY, or \`commit --online\`.`;
    return this.applying(table, [{ rule: 'blocking-index', message }]);
  }

  private writeHits(statement: Statement, write: Write): Hit[] {
    const names = write.tables.filter((table) => !this.isNew(table)).map(({ name }) => name);
    if (names.length === 0 || !takesEveryRow(statement, write)) return [];
    const message = `This ${write.verb.toUpperCase()} takes every row of ${names.join(' and ')}, and locks them all at once. Add a WHERE, or go in batches.`;
    return [{ rule: 'missing-where', position: write.start, message }];
  }

  private operationHits(statement: Statement, operation: Operation): Hit[] {
    switch (operation.kind) {
      case 'create-table':
        return operation.orReplace && operation.object === 'table'
          ? this.applying(operation.table, [dropHit(operation.table.name)])
          : [];
      case 'alter-table':
        return this.alterTableHits(statement, operation);
      case 'rename-tables':
        return operation.renames.flatMap(({ from, to }) => this.renameHits(statement, from, to));
      case 'drop':
        return this.dropHits(statement, operation);
      case 'truncate':
        return operation.tables.flatMap((name) => this.applying(name, [truncateHit(name.name)]));
      case 'create-index':
        return this.indexHits(operation);
      case 'query':
        return operation.writes.flatMap((write) => this.writeHits(statement, write));
      default:
        return [];
    }
  }

  /** Fires once, at the statement that makes the mixture. */
  private mixtureHits(statement: Statement, operation: Operation): Hit[] {
    const wasMixed = this.changedSchema && this.changedData;
    const written = operation.kind === 'query' ? operation.writes.flatMap(({ tables }) => tables) : [];
    this.changedSchema ||= SCHEMA_VERBS.includes(statement.verb) && statement.effect === 'standalone';
    this.changedData ||= written.some((table) => !this.isMade(table));
    if (!this.hazards.commitsSchemaChanges || wasMixed || !this.changedSchema || !this.changedData) return [];
    return [
      {
        rule: 'mixed-schema-and-data',
        message:
          'A schema change commits by itself, so a failure leaves this migration half done. Put schema changes and data changes in separate migrations.',
      },
    ];
  }

  private lockHits(statement: Statement, operation: Operation): Hit[] {
    if (!this.hazards.hasConcurrentForms) return [];
    const altersOld = operation.kind === 'alter-table' && !this.isMade(operation.table);
    const hits = this.locks.judge(statement, operation, altersOld ? this.tables.get(operation.table) : undefined);
    return this.isOneTransaction ? hits : [];
  }

  judge(statement: Statement): Hit[] {
    const whole = operationOf(statement);
    // Each rename in a list sees the names that those before it have left.
    const operations =
      whole.kind === 'rename-tables' ? whole.renames.map((rename) => ({ ...whole, renames: [rename] })) : [whole];
    return operations.flatMap((operation) => {
      const hits = [
        ...this.operationHits(statement, operation),
        ...this.mixtureHits(statement, operation),
        ...this.lockHits(statement, operation),
      ];
      this.tables.note(operation);
      return hits;
    });
  }
}
