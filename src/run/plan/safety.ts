import { errorAt, type Statement } from '../../sql/script.js';
import { tableChanges } from '../../sql/table-changes.js';
import { shapeOf, TokenReader, tokensOf } from '../../sql/tokens.js';
import type { Database } from '../history/database.js';
import { otherDatabaseWarning } from './other-databases.js';

const HINT =
  'Nothing was changed. If this is your own table or schema, keep the history elsewhere with the `migrationsTable` setting.';

function same(a: string | undefined, b: string): boolean {
  return a?.toLowerCase() === b.toLowerCase();
}

/** Hosted platforms advise row-level security on every table. If it hides rows of the history, reading them fails. */
function onlySetsRowSecurity(statement: Statement): boolean {
  return /^ALTER TABLE [^,]* (ENABLE|DISABLE|FORCE) ROW LEVEL SECURITY( , (NO )?FORCE ROW LEVEL SECURITY)?$/.test(
    shapeOf(tokensOf(statement)),
  );
}

/**
 * Gives a check that is called with a script's statements in turn, and refuses any that would harm the history or the
 * lock. It warns of those that reach another database.
 */
export function safetyCheck(run: Database): (statement: Statement) => void {
  const { connection } = run;
  const { table: history } = run.history;
  const { database } = run.config.connection;
  // A scratch database has its own check for statements that reach outside it.
  const screen = run.screen ?? otherDatabaseWarning(run);
  let current = history.schema;
  return (statement) => {
    const { verb, text } = statement;
    screen(statement);
    const objection = connection.dialect.objection?.(statement, verb);
    if (objection)
      throw errorAt('UNSAFE_MIGRATION', statement, `this statement ${objection}.`, 'Nothing was changed. Remove it.');
    if (verb === 'USE' || verb === 'DROP') {
      const reader = TokenReader.of(statement);
      if (reader.take('USE')) current = reader.identifier();
      const isDatabase = reader.take('DROP DATABASE');
      if (isDatabase || reader.take('DROP SCHEMA')) {
        reader.take('IF EXISTS');
        const dropped = reader.names().find(({ name }) => name === history.schema || (isDatabase && name === database));
        if (dropped)
          throw errorAt(
            'UNSAFE_MIGRATION',
            statement,
            `this statement drops ${dropped.name}, and the history with it.`,
            HINT,
          );
      }
    }
    if (verb === 'INSERT' || !text.toLowerCase().includes(history.name.toLowerCase())) return;
    for (const { action, table, to, temporary } of tableChanges(statement)) {
      const hits = [table, to].some(
        (named) => same(named?.name, history.name) && same(named?.schema ?? current, history.schema),
      );
      const isHarmless = temporary ? !connection.dialect.temporaryTablesHideOthers : onlySetsRowSecurity(statement);
      if (hits && !isHarmless) {
        throw errorAt(
          'UNSAFE_MIGRATION',
          statement,
          `this statement would ${temporary ? 'hide' : action} "${history.name}", which is the history table.`,
          HINT,
        );
      }
    }
  };
}
