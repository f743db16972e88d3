import type { BlockTracker } from '../dialect.js';
import type { TokenKind } from '../lexer.js';

type State =
  /** Before it is known what the statement creates. */
  | 'head'
  /** A routine's parameters and characteristics, or what precedes a trigger's or an event's body. */
  | 'routine'
  | 'trigger'
  | 'order'
  | 'event'
  /** Where a statement of the body can start. */
  | 'start'
  | 'simple'
  | 'condition'
  | 'declare'
  | 'handler';

const ROUTINES = new Map<string, State>([
  ['PROCEDURE', 'routine'],
  ['FUNCTION', 'routine'],
  ['PACKAGE', 'routine'],
  ['TRIGGER', 'trigger'],
  ['EVENT', 'event'],
]);
const OTHER_OBJECTS = new Set(['TABLE', 'VIEW', 'INDEX', 'DATABASE', 'SCHEMA', 'USER', 'ROLE', 'SEQUENCE']);
const WITH_CONDITION = new Set(['IF', 'CASE', 'WHILE', 'FOR']);
const WITHOUT_CONDITION = new Set(['BEGIN', 'LOOP', 'REPEAT']);
const SIMPLE_BODY = new Set(
  'RETURN SELECT INSERT UPDATE DELETE REPLACE SET CALL DO WITH CREATE ALTER DROP TRUNCATE SIGNAL SHOW'.split(' '),
);

export function opensCompound(verb: string): boolean {
  return WITH_CONDITION.has(verb) || WITHOUT_CONDITION.has(verb);
}

/**
 * Finds the end of a compound statement that has no `DELIMITER` around it. A word opens or closes a block only where
 * a statement can start, so `IF()`, `CASE` expressions and columns named `begin` or `end` count for nothing.
 */
export function compoundTracker(verb: string, delimiter: string | undefined): BlockTracker {
  let state: State = opensCompound(verb) ? 'start' : 'head';
  let depth = 0;
  let parentheses = 0;
  let cases = 0;
  let sawParameters = false;
  let previous = '';
  let seen = 0;
  let isRoutine = false;

  function atStart(key: string): State {
    if (opensCompound(key)) depth++;
    if (key === 'END') depth--;
    if (WITH_CONDITION.has(key) || key === 'ELSEIF' || key === 'WHEN' || key === 'UNTIL') return 'condition';
    if (WITHOUT_CONDITION.has(key) || key === 'ELSE' || key === 'NOT' || key === 'ATOMIC') return 'start';
    return key === 'DECLARE' ? 'declare' : 'simple';
  }

  function inCondition(key: string): State {
    if (previous === '.') return 'condition';
    if (key === 'CASE') cases++;
    else if (key === 'END' && cases > 0) cases--;
    else if (key === 'REPEAT' && previous === 'END') {
      depth--;
      return 'simple';
    } else if (cases === 0 && (key === 'THEN' || key === 'DO')) return 'start';
    return 'condition';
  }

  function advance(kind: TokenKind, key: string): State {
    switch (state) {
      case 'head':
        isRoutine = ROUTINES.has(key);
        return ROUTINES.get(key) ?? (OTHER_OBJECTS.has(key) ? 'simple' : 'head');
      case 'routine':
        if (key === ')') sawParameters = true;
        if (!sawParameters || previous === 'CHARACTER' || previous === 'RETURNS') return 'routine';
        return opensCompound(key) || SIMPLE_BODY.has(key) ? atStart(key) : 'routine';
      case 'trigger':
        return previous === 'EACH' && key === 'ROW' ? 'order' : 'trigger';
      case 'order':
        return [key, previous].some((word) => word === 'FOLLOWS' || word === 'PRECEDES') ? 'order' : atStart(key);
      case 'event':
        return key === 'DO' ? 'start' : 'event';
      case 'start':
        return atStart(key);
      case 'condition':
        return inCondition(key);
      case 'declare':
        return previous === 'HANDLER' && key === 'FOR' ? 'handler' : 'declare';
      case 'handler':
        return kind !== 'word' || ['FOR', ',', 'NOT', 'SQLSTATE'].includes(previous) ? 'handler' : atStart(key);
      case 'simple':
        // A colon outside parentheses ends a label or, with `=` after it, is an assignment.
        return previous === ':' && key !== '=' ? atStart(key) : 'simple';
    }
  }

  return (kind, key) => {
    // A BEGIN on its own starts a transaction.
    if (++seen === 2 && verb === 'BEGIN' && key !== 'NOT') depth = 0;
    if (key === '(') parentheses++;
    if (key === ')') parentheses--;
    if (key === ';') {
      state = 'start';
      parentheses = 0;
    } else if (parentheses === 0) state = advance(kind, key);
    else if (state === 'start' || state === 'order') state = 'simple';
    previous = key;
    // Under DELIMITER, the author has said where a routine ends.
    return depth > 0 || (isRoutine && delimiter !== undefined);
  };
}
