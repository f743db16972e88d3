// Runs a generated migration on sample rows, and adds a note to each statement that fails on them or changes their
// data.

import { labelOf, type SchemaModel, type Table } from '../engines/schema/model.js';
import type { SchemaChange } from '../engines/schema/transition.js';
import { shortReasonOf } from '../errors.js';
import type { Migration } from '../migrations/migration.js';
import type { CommandContext } from '../run/commands/command-context.js';
import { TableFiller } from '../sample-rows/fill.js';
import { changesIn, type RowChange } from '../sample-rows/row-changes.js';
import type { Snapshot } from '../sample-rows/snapshot.js';
import { type Failure, RowTrial } from '../sample-rows/trial.js';
import { type DatabaseState, TrialDatabase } from '../sample-rows/trial-database.js';
import type { Rename } from '../schema/renames.js';
import type { ScratchServer } from '../scratch/scratch-server.js';
import { mentionsName } from '../sql/tokens.js';
import { describeExample } from '../text/row-example.js';

interface Derivation {
  stateBefore: DatabaseState;
  migration: Migration;
  after: SchemaModel;
  renames: readonly Rename[];
  changes: Record<'up' | 'down', SchemaChange[]>;
}

/** Compares each table's rows before and after the up, following the tables and columns that it renames. */
function changesAcrossRenames(before: Snapshot, after: Snapshot, renames: readonly Rename[]): RowChange[] {
  return [...before.values()].flatMap(({ table: old, ...rest }) => {
    const own = (of: Pick<Table, 'schema' | 'name'>): Rename[] =>
      renames.filter(({ table }) => labelOf(table) === labelOf(of));
    const named = { ...old, name: own(old).find(({ column }) => column === undefined)?.to ?? old.name };
    const columns = old.columns.map((column) => ({
      ...column,
      name: own(named).find((each) => each.column === column.name)?.to ?? column.name,
    }));
    const later = after.get(labelOf(named));
    return later && !rest.unreadable && !later.unreadable
      ? changesIn({ ...rest, table: { ...named, columns } }, later)
      : [];
  });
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
  { stateBefore, migration, after, renames, changes }: Derivation,
): Promise<void> {
  return TrialDatabase.during(context, server, async (database) => {
    const trial = new RowTrial(database, new TableFiller(context.config.samples), stateBefore, migration, after);
    const { failures, hasPassed } = await trial.start(['up'], 'go-on');
    for (const failure of failures) noteFailure(changes.up, failure);
    for (const name of trial.unproven)
      context.emit({
        type: 'warning',
        message: `No sample data was found for ${name}, so the up was not tried on it.`,
      });
    if (!hasPassed) return;
    const { snapshot, counters } = await trial.readBack(after);
    for (const change of [
      ...changesAcrossRenames(trial.lastFill?.snapshot ?? new Map(), snapshot, renames),
      ...counters,
    ])
      markChange(changes.up, change);
    const error = await database.attempt(migration, 'down');
    if (error) noteFailure(changes.down, { direction: 'down', error });
  });
}
