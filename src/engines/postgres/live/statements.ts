// Takes apart the statements that have an online form. Expressions keep their text, which the server would print anew.
import type { Statement } from '../../../sql/script.js';
import { commaSeparated, type QualifiedName, shapeOf, spanOf, type Token, TokenReader } from '../../../sql/tokens.js';
import { clauses } from '../schema/ddl.js';

/** A constraint that makes the server go through the rows. `kind` is its letter in the catalogue, or `required`. */
export interface Constraint {
  kind: 'c' | 'f' | 'u' | 'p' | 'n' | 'required';
  name?: string;
  /** Its definition as a table constraint, without the name. For a key, what follows the table in its CREATE INDEX. */
  definition: string;
  columns: string[];
  /** For a key, such as DEFERRABLE. */
  options?: string;
  isUnchecked?: boolean;
}

export interface Action {
  text: string;
  /** What is left of it without its constraints. */
  rest?: string;
  constraints: Constraint[];
  drops?: string;
  validates?: string;
  /** It never goes through the rows. */
  isQuick: boolean;
  /** Its lock lets writes through. */
  isGentle: boolean;
}

export interface Alteration {
  /** All that stands before the first action. */
  head: string;
  table: QualifiedName;
  tableSql: string;
  actions: Action[];
}

export interface IndexBuild {
  unique: boolean;
  name?: string;
  table: QualifiedName;
  tableSql: string;
  /** All that follows the table. */
  definition: string;
  isConcurrent: boolean;
}

const KINDS: Record<string, Constraint['kind']> = {
  CHECK: 'c',
  FOREIGN: 'f',
  REFERENCES: 'f',
  UNIQUE: 'u',
  PRIMARY: 'p',
  NOT: 'n',
};
const QUICK =
  /^(DROP|RENAME|OWNER|ENABLE|DISABLE|FORCE|NO|REPLICA|RESET|CLUSTER|DETACH|SET (SCHEMA|\(|WITHOUT)|ALTER (COLUMN )?\S+ (DROP|RESET|SET (DEFAULT|STATISTICS|STORAGE|COMPRESSION|\()))/;
const GENTLE = /^(VALIDATE|CLUSTER|(RE)?SET \(|ATTACH|ALTER (COLUMN )?\S+ (SET STATISTICS|(RE)?SET \())/;

/** `column` is set for a constraint that stands in a column's definition. */
function constraintOf(statement: Statement, tokens: readonly Token[], column?: string): Constraint | undefined {
  const reader = new TokenReader(tokens, true);
  const name = reader.take('CONSTRAINT') ? reader.identifier() : undefined;
  const kind = KINDS[reader.key];
  const own = tokens.slice(reader.at);
  const shape = shapeOf(own);
  if (
    !kind ||
    (kind === 'n' && column !== undefined) ||
    /\bNOT ENFORCED\b|\bUSING INDEX (?!TABLESPACE)|\bWITHOUT OVERLAPS\b/.test(shape)
  )
    return undefined;
  if (kind !== 'u' && kind !== 'p') {
    const isUnchecked = /\bNOT VALID$/.test(shape);
    const lead = reader.key === 'REFERENCES' ? `FOREIGN KEY (${clauses.name(column ?? '')}) ` : '';
    return {
      kind,
      name,
      definition: lead + spanOf(statement.text, isUnchecked ? own.slice(0, -2) : own),
      columns: [],
      isUnchecked,
    };
  }
  reader.take('UNIQUE', 'PRIMARY KEY');
  const nulls = reader.take('NULLS NOT DISTINCT') && 'NULLS NOT DISTINCT';
  reader.take('NULLS DISTINCT');
  const columns =
    column === undefined
      ? commaSeparated(reader.group()).map((item) => new TokenReader(item, true).identifier())
      : [column];
  const group = (word: string): string | false =>
    reader.take(word) && `${word} (${spanOf(statement.text, reader.group())})`;
  const [include, storage] = [group('INCLUDE'), group('WITH')];
  const tablespace = reader.take('USING INDEX TABLESPACE') && `TABLESPACE ${clauses.name(reader.identifier())}`;
  const definition = [clauses.names(columns), include, nulls, storage, tablespace].filter(Boolean).join(' ');
  return { kind, name, definition, columns, options: spanOf(statement.text, tokens.slice(reader.at)) };
}

/** Cuts a column's definition before each of its constraints. */
function segmentsOf(tokens: readonly Token[], from: number): Token[][] {
  const reader = new TokenReader(tokens);
  const cuts = [0];
  for (reader.at = from; !reader.done; reader.key === '(' ? reader.group() : reader.at++) {
    const [before = '', next = ''] = [tokens[reader.at - 1]?.key, tokens[reader.at + 1]?.key];
    const starts =
      /^(CONSTRAINT|CHECK|UNIQUE|PRIMARY|REFERENCES|COLLATE|GENERATED)$/.test(reader.key) ||
      (reader.key === 'NOT' && next === 'NULL') ||
      (/^(DEFAULT|NULL)$/.test(reader.key) && !/^(SET|BY|NOT|DEFAULT)$/.test(before));
    if (starts && tokens[reader.at - 2]?.key !== 'CONSTRAINT') cuts.push(reader.at);
  }
  return cuts.map((cut, i) => tokens.slice(cut, cuts[i + 1]));
}

function actionOf(statement: Statement, tokens: readonly Token[]): Action {
  const reader = new TokenReader(tokens, true);
  const [text, shape] = [spanOf(statement.text, tokens), shapeOf(tokens)];
  const plain: Action = { text, rest: text, constraints: [], isQuick: QUICK.test(shape), isGentle: GENTLE.test(shape) };
  if (reader.take('VALIDATE CONSTRAINT')) return { ...plain, validates: reader.identifier() };
  if (reader.take('DROP CONSTRAINT IF EXISTS', 'DROP CONSTRAINT')) return { ...plain, drops: reader.identifier() };
  if (/^ALTER (COLUMN )?\S+ SET NOT NULL$/.test(shape)) {
    reader.at = tokens.length - 4;
    return {
      ...plain,
      rest: undefined,
      constraints: [{ kind: 'required', definition: text, columns: [reader.identifier()] }],
    };
  }
  if (!reader.take('ADD') || reader.key === 'EXCLUDE') return plain;
  if (reader.key === 'CONSTRAINT' || Object.hasOwn(KINDS, reader.key)) {
    const constraint = constraintOf(statement, tokens.slice(1));
    return constraint
      ? { ...plain, rest: undefined, constraints: [constraint], isQuick: constraint.isUnchecked === true }
      : plain;
  }
  reader.take('COLUMN');
  reader.take('IF NOT EXISTS');
  const column = reader.identifier();
  const segments = segmentsOf(tokens, reader.at + 1).map((segment, i) => ({
    segment,
    constraint: i > 0 ? constraintOf(statement, segment, column) : undefined,
  }));
  const rest = segments
    .flatMap(({ segment, constraint }) => (constraint ? [] : spanOf(statement.text, segment)))
    .join(' ');
  return { ...plain, rest, constraints: segments.flatMap(({ constraint }) => constraint ?? []) };
}

export function alterationOf(statement: Statement): Alteration | undefined {
  if (statement.verb !== 'ALTER') return undefined;
  const reader = TokenReader.of(statement);
  if (!reader.take('ALTER TABLE') || reader.key === 'ALL') return undefined;
  reader.take('IF EXISTS');
  reader.take('ONLY');
  const start = reader.at;
  const table = reader.name();
  const tableSql = spanOf(statement.text, reader.tokens.slice(start, reader.at));
  reader.take('*');
  const head = spanOf(statement.text, reader.tokens.slice(0, reader.at));
  // A comma inside ARRAY[…] parts no actions.
  const items: Token[][] = [];
  const isOpen = (tokens: Token[] = []): boolean =>
    tokens.filter(({ key }) => key === '[').length > tokens.filter(({ key }) => key === ']').length;
  for (const item of commaSeparated(reader.upTo()))
    if (isOpen(items.at(-1))) items.at(-1)?.push(...item);
    else items.push(item);
  return { head, table, tableSql, actions: items.map((tokens) => actionOf(statement, tokens)) };
}

export function indexBuildOf(statement: Statement): IndexBuild | undefined {
  if (statement.verb !== 'CREATE') return undefined;
  const reader = TokenReader.of(statement);
  const unique = reader.take('CREATE UNIQUE INDEX');
  if (!unique && !reader.take('CREATE INDEX')) return undefined;
  const isConcurrent = reader.take('CONCURRENTLY');
  reader.take('IF NOT EXISTS');
  const name = reader.key === 'ON' ? undefined : reader.identifier();
  reader.take('ON ONLY', 'ON');
  const start = reader.at;
  const table = reader.name();
  const [tableSql, definition] = [reader.tokens.slice(start, reader.at), reader.tokens.slice(reader.at)].map((tokens) =>
    spanOf(statement.text, tokens),
  ) as [string, string];
  return { unique, name, table, tableSql, definition, isConcurrent };
}
