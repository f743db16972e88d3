import type { Statement } from '../../sql/script.js';
import { TokenReader } from '../../sql/tokens.js';
import type { Connection, MigrationScript } from '../connection.js';
import { userVariablesIn } from './resume.js';

const DATA_VERBS = new Set(['INSERT', 'UPDATE', 'DELETE', 'REPLACE']);
export const SCHEMA_VERBS = new Set(['CREATE', 'ALTER', 'DROP', 'RENAME', 'TRUNCATE']);
const NAMES_FINAL_ENGINE = /engine\W+(MyISAM|Aria|MEMORY|HEAP|CSV|ARCHIVE|MRG_MyISAM)\b/i;
const MAY_ADD_TO_CONTENTS = /\bengine\b(?!\W*InnoDB)|\b(like|trigger|function|rename)\b/i;

/** What in a database changes the effect of a data statement. */
interface Contents {
  hasTablesWithoutTransactions: boolean;
  /** A trigger or function can set variables and take locks where no statement shows it. */
  hasTriggersOrFunctions: boolean;
}

const CONTENTS = `SELECT
  EXISTS (SELECT 1 FROM information_schema.ENGINES e WHERE e.TRANSACTIONS <> 'YES' AND (e.ENGINE = @@default_storage_engine
    OR e.ENGINE IN (SELECT ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE()))) AS final_tables,
  EXISTS (SELECT 1 FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE()) OR EXISTS (
    SELECT 1 FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = DATABASE() AND ROUTINE_TYPE = 'FUNCTION') AS hidden_code`;

/** Whether a statement works on rows. One that calls a procedure is left out, since it gets a new connection anyway. */
function touchesRows({ effect, text }: Statement): boolean {
  return effect === 'plain' || /^CREATE\s+(OR\s+REPLACE\s+)?TABLE\b.*\bSELECT\b/is.test(text);
}

/** Keeps track of what a migration may have left on the connection. */
export class Traces {
  /** Only a new connection is sure to be rid of what the migration may have left. */
  needNewConnection = false;
  /** A statement may have switched off the binary log, or changed how it is written. */
  mayAffectReplicas = false;
  mayHaveInsertId = false;
  /** The migration's latest SET ROLE. */
  setRole?: string;
  /** Reading this opens every table, so it is kept until a statement runs that may change the answer. */
  private contents?: Contents;

  constructor(private readonly connection: Connection) {}

  /** Looks at a script before it runs, and says whether its data statements may be impossible to roll back. */
  async writesAreFinal({ statements }: MigrationScript): Promise<boolean> {
    const says = (pattern: RegExp): boolean =>
      statements?.some(({ verb, text }) => !DATA_VERBS.has(verb) && pattern.test(text)) ?? false;
    if (statements && !statements.some(touchesRows)) return false;
    if (!this.contents) {
      const [row] = (await this.connection.select(CONTENTS)).rows;
      this.contents = {
        hasTablesWithoutTransactions: Boolean(row?.final_tables),
        hasTriggersOrFunctions: Boolean(row?.hidden_code),
      };
    }
    this.needNewConnection ||= this.contents.hasTriggersOrFunctions || says(/\b(trigger|function)\b/i);
    return this.contents.hasTablesWithoutTransactions || says(NAMES_FINAL_ENGINE);
  }

  /** Looks at a statement before it is sent. */
  notice(statement: Statement): void {
    const { verb, text, effect } = statement;
    const isKnown = DATA_VERBS.has(verb) || SCHEMA_VERBS.has(verb);
    const setsVariable = text.includes(':=') && userVariablesIn(statement).length > 0;
    const makesTemporaryTable = verb === 'CREATE' && TokenReader.of(statement, 4).seek('TEMPORARY');
    this.needNewConnection ||= !isKnown || setsVariable || makesTemporaryTable;
    this.mayAffectReplicas ||= !isKnown && effect === 'standalone';
    this.mayHaveInsertId ||= touchesRows(statement);
    if (DATA_VERBS.has(verb)) return;
    if (!isKnown || this.contents?.hasTablesWithoutTransactions || MAY_ADD_TO_CONTENTS.test(text))
      this.contents = undefined;
  }

  /** Notes that the connection is as good as new again. */
  clear(): void {
    this.needNewConnection = this.mayAffectReplicas = this.mayHaveInsertId = false;
    this.setRole = undefined;
  }
}
