// The constraints of an ALTER TABLE that can be added without blocking, in the pieces that their online forms need.
import type { Action, ColumnClause, Constraint, Source } from '../../../sql/statements/operations.js';
import { shapeOf, spanOf, TokenReader } from '../../../sql/tokens.js';
import type { Part } from '../../parts.js';
import { clauses } from '../schema/ddl.js';

/** A constraint for which the server reads all rows. */
export interface NewConstraint {
  /** Its letter in pg_constraint, or `required` for SET NOT NULL. */
  kind: 'c' | 'f' | 'u' | 'p' | 'n' | 'required';
  name?: string;
  /** Its definition as a table constraint, without the name. For a key, what follows the table in its CREATE INDEX. */
  definition: string;
  columns: string[];
  /** The options of a key that do not belong to its index, such as DEFERRABLE. */
  options?: string;
  isNotValid?: boolean;
}

/** An action, with the constraints that can be taken out of it. */
export interface SplitAction {
  action: Action;
  constraints: NewConstraint[];
  /** What is left of the action's text without those constraints, if anything is. */
  remainder?: string;
  /** For a column that is added without its default: the action that sets it, and the batches that fill the rows. */
  fill?: { setDefault: string; part: Part };
}

/** `text` is the whole statement, here and below. */
function keyOf(text: string, { type, name, columns, options, nullsNotDistinct }: Constraint): NewConstraint {
  const reader = new TokenReader(options.tokens, true);
  const group = (word: string): string | false => reader.take(word) && `${word} (${spanOf(text, reader.group())})`;
  const [include, storage] = [group('INCLUDE'), group('WITH')];
  const tablespace = reader.take('USING INDEX TABLESPACE') && `TABLESPACE ${clauses.name(reader.identifier())}`;
  const pieces = [clauses.names(columns), include, nullsNotDistinct && 'NULLS NOT DISTINCT', storage, tablespace];
  return {
    kind: type === 'primary' ? 'p' : 'u',
    name,
    definition: pieces.filter(Boolean).join(' '),
    columns,
    options: spanOf(text, reader.upTo()),
  };
}

function withoutNotValid(text: string, { tokens }: Source): string {
  const at = tokens.findLastIndex(({ key }, i) => key === 'NOT' && tokens[i + 1]?.key === 'VALID');
  return `${spanOf(text, tokens.slice(0, at))} ${spanOf(text, tokens.slice(at + 2))}`.trimEnd();
}

function validatedOf(text: string, constraint: Constraint, kind: NewConstraint['kind']): NewConstraint {
  const { name, definition, columns, isNotValid } = constraint;
  const lead = definition.tokens[0]?.key === 'REFERENCES' ? `FOREIGN KEY ${clauses.names(columns)} ` : '';
  const body = isNotValid ? withoutNotValid(text, definition) : definition.text;
  return { kind, name, definition: lead + body, columns: [], isNotValid };
}

/** Gives nothing for a constraint that has no online form, or that needs none. */
function newConstraintsOf(text: string, constraint: Constraint): NewConstraint[] {
  if (!constraint.isEnforced || constraint.usingIndex !== undefined) return [];
  switch (constraint.type) {
    case 'unique':
    case 'primary':
      return shapeOf(constraint.definition.tokens).includes('WITHOUT OVERLAPS') ? [] : [keyOf(text, constraint)];
    case 'check':
      return [validatedOf(text, constraint, 'c')];
    case 'foreign':
      return [validatedOf(text, constraint, 'f')];
    case 'not-null':
      return [validatedOf(text, constraint, 'n')];
    default:
      return [];
  }
}

export function splitColumn(
  text: string,
  action: Extract<Action, { kind: 'add-column' }>,
  isLeftOut?: (clause: ColumnClause) => boolean,
): SplitAction {
  const { tokens } = action.source;
  const headLength = tokens.length - action.column.clauses.flatMap(({ source }) => source.tokens).length;
  const kept = [spanOf(text, tokens.slice(0, headLength))];
  const constraints: NewConstraint[] = [];
  for (const clause of action.column.clauses) {
    const found = clause.kind === 'constraint' ? newConstraintsOf(text, clause.constraint) : [];
    if (found.length === 0 && !isLeftOut?.(clause)) kept.push(clause.source.text);
    constraints.push(...found);
  }
  return { action, constraints, remainder: kept.join(' ') };
}

export function splitAction(text: string, action: Action): SplitAction {
  switch (action.kind) {
    case 'add-column':
      return splitColumn(text, action);
    case 'add-constraint':
      return { action, constraints: newConstraintsOf(text, action.constraint) };
    case 'set-not-null':
      return { action, constraints: [{ kind: 'required', definition: action.source.text, columns: [action.column] }] };
    default:
      return { action, constraints: [] };
  }
}
