import type { MigrationScript } from '../../engines/connection.js';
import type { CatchUp, Substitution } from '../../engines/parts.js';
import type { Direction } from '../../migrations/markers.js';
import type { Action, Migration } from '../../migrations/migration.js';
import type { Statement } from '../../sql/script.js';
import type { HistoryRecord } from '../history/history-record.js';
import type { Progress, ResumePoint } from '../history/progress.js';
import type { RowChange } from '../history/row-changes.js';
import type { Entry } from './entries.js';

/** Whether all steps of a run share one transaction, or each commits by itself. */
export type Scope = 'atomic' | 'separate';

/** One migration in one direction, loaded and ready to be checked and run. */
export interface Step {
  entry: Entry;
  direction: Direction;
  /** This is undefined only when a migration that cannot be loaded loses its record. */
  migration?: Migration;
  /** This is undefined when only the history changes, as for a marked migration or a forced breakpoint. */
  action?: Action;
  /** The group that an up joins. */
  group?: number;
  /** The redo that this step is part of. */
  request?: string;
  /** With this set, a code down that turns out to be a breakpoint loses its record. */
  force?: boolean;
  /** The down is the one that the history has stored, and not the file's. */
  isStored?: boolean;
  /** The rows of the repeatable migrations, which a down makes due again. */
  repeatables?: readonly HistoryRecord[];
  /** The changes to other rows that are stored together with the step's own: those of what a baseline covers. */
  coveredRows?: readonly RowChange[];
  /** What to add to the advice if the step fails and leaves nothing. */
  adviceIfNothingLeft?: string;
  /** `checkSteps` sets this if the step continues a partial migration. */
  resume?: ResumePoint;
  /** What runs in place of some of its statements. */
  substitutions?: readonly Substitution[];
  /** What runs just before the statement with this index, whenever a run gets there. */
  catchUps?: ReadonlyMap<number, readonly CatchUp[]>;
  /** Reads the migration again by the rules that the connection has now. */
  reload?(): Promise<Migration>;
}

export function statementsOf({ action }: Step): Statement[] {
  return action?.kind === 'sql' ? action.statements : [];
}

/** The stored progress that a step goes on from, if it does not start from the beginning. */
export function progressBefore({ entry, direction }: Step): Progress | undefined {
  const progress = entry.state === 'partial' ? entry.record?.progress : undefined;
  return progress?.direction === direction ? progress : undefined;
}

export function scriptOf({ entry, action, migration }: Step): MigrationScript {
  return {
    file: entry.name,
    statements: action?.kind === 'code' ? undefined : (action?.statements ?? []),
    transaction: action?.transaction,
    foreignKeys:
      !action || ((action.kind === 'code' ? action.foreignKeys : undefined) ?? migration?.foreignKeys ?? true),
  };
}
