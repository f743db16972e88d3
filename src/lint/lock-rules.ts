import { labelOf } from '../engines/schema/model.js';
import type { Statement } from '../sql/script.js';
import type { Action, Constraint, Operation } from '../sql/statements/operations.js';
import type { TrackedTable } from '../sql/statements/table-tracker.js';
import { mentionsName, shapeOf, tokensOf, unquote } from '../sql/tokens.js';
import type { Hit } from './hit.js';

const BY_ID = /\bWHERE (\S+ \. )?ID (= \?|IN \( \?( , \?)* \))$/;
/** The actions that change a column or a constraint. Their lock blocks other traffic. */
const LOCKING = /^(add|drop)-|^rename-(column|constraint)$|^set-(type|default|not-null|expression)$|^column-setting$/;

/** The column of a check that says only `column IS NOT NULL`. */
function requiredBy({ condition }: Constraint): string | undefined {
  const [column, ...rest] = condition?.tokens.filter(({ key }) => key !== '(' && key !== ')') ?? [];
  return column && shapeOf(rest) === 'IS NOT NULL' ? unquote(column).toLowerCase() : undefined;
}

function goesThroughRows(statement: Statement, operation: Operation): boolean {
  if (operation.kind === 'create-table')
    return operation.object === 'table' && !operation.isTemporary && operation.contents.isFilled;
  if (operation.kind !== 'query' || operation.writes.length === 0) return false;
  const takesRows = operation.writes.some(({ verb }) => verb !== 'insert') || operation.reads.length > 0;
  return takesRows && !BY_ID.test(shapeOf(tokensOf(statement)));
}

/** Follows the locks and the validations of one migration, on an engine whose locks last until its transaction ends. */
export class LockJudge {
  private readonly locked = new Set<TrackedTable>();
  /** The names of the constraints that have been validated, by table. */
  private readonly validated = new Map<TrackedTable, string[]>();
  /** For each constraint that the migration adds, the column that it requires, if it is such a check. */
  private readonly added = new Map<string, string | undefined>();

  /** A check from an earlier migration is not in the text, so its name has to tell. */
  proofOf(table: TrackedTable, column: string): 'its-check' | 'other' | undefined {
    const names = this.validated.get(table);
    const isItsCheck = (name: string): boolean =>
      this.added.has(name)
        ? this.added.get(name) === column.toLowerCase()
        : `_${name}_`.includes(`_${column.toLowerCase()}_`) && !/_(fk|fkey)$|^fk_/.test(name);
    return names && (names.some(isItsCheck) ? 'its-check' : 'other');
  }

  private note(table: TrackedTable, action: Action): void {
    if (LOCKING.test(action.kind)) this.locked.add(table);
    if (action.kind === 'add-constraint' && action.constraint.name !== undefined)
      this.added.set(action.constraint.name.toLowerCase(), requiredBy(action.constraint));
    if (action.kind === 'validate-constraint')
      this.validated.set(table, [...(this.validated.get(table) ?? []), action.name.toLowerCase()]);
  }

  /** `altered` is the table that the statement alters, if that was there before the migration. */
  judge(statement: Statement, operation: Operation, altered: TrackedTable | undefined): Hit[] {
    const actions = altered && operation.kind === 'alter-table' ? operation.actions : [];
    if (altered) for (const action of actions) this.note(altered, action);
    if (this.locked.size === 0) return [];
    const validates = actions.some(({ kind }) => kind === 'validate-constraint');
    const isScan = goesThroughRows(statement, operation);
    const locked = [...this.locked].find(
      ({ name }) => validates || (isScan && mentionsName(statement.text, name.name)),
    );
    if (!locked) return [];
    const message = `This goes through the rows while the migration still holds its lock on ${labelOf(locked.name).toLowerCase()}, which blocks other traffic. Move it to a later migration.`;
    return [{ rule: 'work-under-lock', message }];
  }
}
