// Runs a generated migration on sample rows, and adds a note to each statement that fails on them or changes their
// data.

import type { SchemaModel } from '../engines/schema/model.js';
import type { SchemaChange } from '../engines/schema/transition.js';
import { shortReasonOf } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { TableFiller } from '../sample-rows/fill.js';
import { Lineage } from '../sample-rows/lineage.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { type Failure, RowTrial } from '../sample-rows/trial.js';
import { type DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { mentionsName } from '../sql/tokens.js';
import { describeExample } from '../text/row-example.js';

interface Derivation {
  stateBefore: DatabaseState;
  migration: Migration;
  after: SchemaModel;
  changes: Record<'up' | 'down', SchemaChange[]>;
}

/** Chooses the statement above which a note about this table and column is written. */
function statementToMark(changes: SchemaChange[], table = '', column = ''): SchemaChange {
  const about = changes.filter(({ sql }) => mentionsName(sql, table.replace(/.*\./, '')));
  return (about.findLast(({ sql }) => column !== '' && mentionsName(sql, column)) ??
    about[0] ??
    changes[0]) as SchemaChange;
}

function noteFailure(changes: SchemaChange[], { error, example }: Failure): void {
  const column = example?.columns.at(-1);
  const isNoted = changes.some(({ cautions }) =>
    cautions?.some(
      (note) =>
        /NOT NULL/.test(note) && /null|default/i.test(shortReasonOf(error)) && note.startsWith(`${example?.table}.`),
    ),
  );
  const isRepeated = changes.some(({ cautions }) => cautions?.some((note) => note.endsWith(shortReasonOf(error))));
  if (isNoted || isRepeated) return;
  const place = statementToMark(changes, example?.table, column);
  const note = `This fails on ${example ? `a row such as ${describeExample(example)}` : 'some rows'}: ${shortReasonOf(error)}`;
  place.cautions = [...new Set([...(place.cautions ?? []), note])];
}

function markChange(changes: SchemaChange[], { table, column, message, example }: RowChange): void {
  const subject = column === undefined ? table : `${table}.${column}`;
  const marked = changes.find(({ loses }) =>
    loses?.some((loss) => `${loss} `.includes(` ${subject} `) || loss.includes(` ${subject},`)),
  );
  const seen = `${message}${example && column === undefined ? `, such as ${describeExample(example)}` : ''}`;
  const place = marked ?? statementToMark(changes, table, column);
  if (marked) place.cautions = [...(place.cautions ?? []), `After this, in a sample row, ${seen}`];
  else place.loses = [...(place.loses ?? []), `what ${subject} holds. On sample rows, ${seen}`];
}

/** Adds notes to `changes` and never removes one, because unchanged sample rows do not prove that all rows are safe. */
export function markOnRows(
  context: CommandContext,
  server: ScratchServer,
  { stateBefore, migration, after, changes }: Derivation,
): Promise<void> {
  return TrialDatabase.during(context, server, async (database) => {
    const trial = new RowTrial(database, new TableFiller(context.config.samples), stateBefore, migration, after);
    const { failures, hasPassed } = await trial.start(['up'], () => true);
    for (const failure of failures) noteFailure(changes.up, failure);
    for (const name of trial.unproven)
      context.emit({
        type: 'warning',
        message: `No sample data was found for ${name}, so the up was not tried on it.`,
      });
    if (!hasPassed) return;
    const { snapshot, counters } = await trial.readBack(after);
    const statements = migration.up.kind === 'sql' ? migration.up.statements : [];
    const historySchema = database.replay.run.history.table.schema;
    const lineage = new Lineage({ statements, before: stateBefore.whole, after, historySchema });
    for (const change of [...lineage.changes(trial.lastFill?.snapshot ?? new Map(), snapshot), ...counters])
      markChange(changes.up, change);
    const error = await database.attempt(migration, 'down');
    if (error) noteFailure(changes.down, { direction: 'down', error });
  });
}
