// This file takes apart what SHOW CREATE TABLE prints. A clause that it does not know is kept as it is, or named.
import { words } from '../../schema/clauses.js';
import { hashOf } from '../../schema/fingerprint.js';
import { type Column, emptyTable, type ForeignKey, type Index, normalTypeOf, type Table } from '../../schema/model.js';
import { clauses } from './ddl.js';
import { cutAt, nameIn, stringIn, Terms, ungated } from './terms.js';

/** What the text does not always say. */
export interface TableFacts {
  name: string;
  engine: string;
  collation: string;
  isMariadb: boolean;
  defaultCollationOf(charset: string): string | undefined;
}

const HOLDS_TEXT = /^((var)?char|\w*text|enum|set)\b/;
/** These name a place outside the database, and a connection may hold a password. */
const PLACES = /^(CONNECTION|DATA DIRECTORY|INDEX DIRECTORY|TABLESPACE|STORAGE)\b/;

/** The values that switch an option off. MySQL 8 may print them, though they say nothing. */
export const OFF_VALUES: Record<string, string> = { encryption: "'N'", compression: "'NONE'" };

/**
 * MySQL 8 marks each string in an expression with the character set of the connection that wrote it. ASCII text is the
 * same in all of these sets, unless a COLLATE ties it to one.
 */
function withOneIntroducer(definition: string): string {
  return definition.replace(
    /`[^`]*`|(\b_(?:latin\d|utf8|utf8mb3|ascii|cp\d{3,4}|gbk))?('(?:[^'\\]|\\.|'')*')( collate\b)?/gs,
    (term, introducer?: string, text = '', collate?: string) =>
      introducer && !collate && /^[ -~]*$/.test(text) ? `_utf8mb4${text}` : term,
  );
}

function typeIn(terms: Terms): string {
  const parts = [terms.next()];
  while (/^(unsigned|zerofill|\/\*M!\d+ COMPRESSED\b.*|\/\* (mariadb|5\.5)\b.*)$/.test(terms.ahead))
    parts.push(terms.next());
  return parts.join(' ');
}

/** The clauses of a column that the model keeps as text. */
interface KeptClauses {
  onUpdate: string;
  others: string[];
  check: string;
}

function readColumnClause(terms: Terms, facts: TableFacts, column: Column, kept: KeptClauses): void {
  if (terms.take('CHARACTER SET')) column.collation = facts.defaultCollationOf(terms.next());
  else if (terms.take('COLLATE')) column.collation = terms.next();
  // These belong to system versioning, and are kept among the table's details.
  else if (terms.take('GENERATED ALWAYS AS ROW START', 'GENERATED ALWAYS AS ROW END', 'WITHOUT SYSTEM VERSIONING'))
    return;
  else if (terms.take('GENERATED ALWAYS AS'))
    column.generated = { expression: terms.inside(), stored: terms.take('VIRTUAL', 'STORED') === 'STORED' };
  else if (terms.take('NOT NULL')) column.nullable = false;
  else if (terms.take('NULL', 'DEFAULT NULL')) return;
  else if (terms.take('DEFAULT')) column.default = terms.next();
  else if (terms.take('ON UPDATE')) kept.onUpdate = `ON UPDATE ${terms.next()}`;
  else if (terms.take('AUTO_INCREMENT')) column.autoIncrement = true;
  else if (terms.take('COMMENT')) column.comment = stringIn(terms.next()) || undefined;
  else if (terms.take('CHECK')) kept.check = `CHECK ${terms.next()}`;
  else kept.others.push(ungated(terms.ahead) === 'INVISIBLE' ? ungated(terms.next()) : terms.next());
}

function parseColumn(terms: Terms, facts: TableFacts): Column {
  const [name, type] = [nameIn(terms.next()), typeIn(terms)];
  const column: Column = {
    name,
    type,
    normalType: normalTypeOf(type),
    nullable: true,
    default: null,
    autoIncrement: false,
    generated: undefined,
    collation: HOLDS_TEXT.test(type) ? facts.collation : undefined,
    comment: undefined,
  };
  const kept: KeptClauses = { onUpdate: '', others: [], check: '' };
  while (!terms.done) readColumnClause(terms, facts, column, kept);
  // That is all that MariaDB's JSON is.
  if (
    type === 'longtext' &&
    column.collation === 'utf8mb4_bin' &&
    kept.check === `CHECK (json_valid(${clauses.name(name)}))`
  ) {
    Object.assign(column, { type: 'json', normalType: 'json', collation: undefined });
    kept.check = '';
  }
  return { ...column, options: words(kept.onUpdate, ...kept.others, kept.check) || undefined };
}

function keysIn(list: string): Pick<Index, 'columns' | 'keys'> {
  const parts = cutAt('commas', list);
  const columns = parts.map((part) => nameIn(/^`(?:[^`]|``)*`/.exec(part)?.[0] ?? cutAt('blanks', part)[0] ?? ''));
  return { columns, keys: parts.join(', ') };
}

/** A table prints the USING that it was given, even where its engine has only one kind of index. */
function indexTail(
  terms: Terms,
  unique: boolean,
  { engine, isMariadb }: TableFacts,
): Pick<Index, 'method' | 'options'> {
  const using = terms.take('USING BTREE', 'USING HASH');
  const hashesByDefault = engine === 'MEMORY';
  const isHash = hashesByDefault ? using !== 'USING BTREE' : using === 'USING HASH' && unique && isMariadb;
  const options = using ? [using] : [];
  while (!terms.done) options.push(ungated(terms.ahead) === 'INVISIBLE' ? ungated(terms.next()) : terms.next());
  return { method: isHash ? 'hash' : undefined, options: words(...options) || undefined };
}

function parseForeignKey(name: string, terms: Terms): ForeignKey {
  const { columns } = keysIn(terms.inside());
  terms.take('REFERENCES');
  const [parent = '', schema] = (terms.next().match(/`(?:[^`]|``)*`/g) ?? []).map(nameIn).reverse();
  const references = { schema, name: parent, columns: keysIn(terms.inside()).columns };
  const action = (event: string): string => {
    const rule = terms.take(`ON ${event}`) && terms.take('CASCADE', 'SET NULL', 'SET DEFAULT', 'NO ACTION', 'RESTRICT');
    // InnoDB treats RESTRICT and NO ACTION alike.
    return !rule || rule === 'RESTRICT' ? 'NO ACTION' : rule;
  };
  const key = { name, columns, references, onDelete: action('DELETE'), onUpdate: action('UPDATE') };
  return terms.done ? key : { ...key, options: terms.rest() };
}

/** Adds a column, key or constraint to the table, and says whether it is one that the model covers. */
function addItem(table: Table, item: string, facts: TableFacts): boolean {
  const terms = new Terms(item);
  const kind = terms.take('PRIMARY KEY', 'UNIQUE KEY', 'FULLTEXT KEY', 'SPATIAL KEY', 'KEY', 'CONSTRAINT');
  if (item.startsWith('`')) table.columns.push(parseColumn(terms, facts));
  else if (!kind) return false;
  else if (kind === 'PRIMARY KEY') {
    const keys = keysIn(terms.inside());
    const { options } = indexTail(terms, false, facts);
    table.primaryKey = options ? { ...keys, options } : keys;
  } else if (kind === 'CONSTRAINT') {
    const name = nameIn(terms.next());
    if (terms.take('FOREIGN KEY')) table.foreignKeys.push(parseForeignKey(name, terms));
    else if (!terms.take('CHECK')) return false;
    else
      table.checks.push({ name, expression: terms.inside(), ...(!terms.done && { options: ungated(terms.rest()) }) });
  } else {
    const unique = kind === 'UNIQUE KEY';
    const index = { name: nameIn(terms.next()), ...keysIn(terms.inside()), unique, ...indexTail(terms, unique, facts) };
    const special = /^(FULLTEXT|SPATIAL)/.exec(kind)?.[0].toLowerCase();
    table.indexes.push(special ? { ...index, method: special } : index);
  }
  return true;
}

/** Notes a clause that can be compared, but not built. */
function addDetail(table: Table, kind: string, text: string): void {
  const value = kind.startsWith('option') ? `the one with the hash ${hashOf(text)}` : text;
  table.details = [...(table.details ?? []), { kind, object: `of ${table.name}`, value, usual: 'none' }];
}

function addOptions(table: Table, terms: Terms): void {
  while (!terms.done) {
    if (terms.take('WITH SYSTEM VERSIONING')) addDetail(table, 'system versioning', 'on');
    else if (/^PARTITION\b/.test(ungated(terms.ahead)))
      table.options.partitioning = cutAt('blanks', terms.rest().replace(/\/\*!\d* ?| ?\*\//g, '')).join(' ');
    else if (!terms.take('DEFAULT')) {
      const term = words(terms.take('DATA', 'INDEX'), ungated(terms.next()));
      const [, key = '', value] = /^`?([\w ]+)`?=(.*)$/s.exec(term) ?? [];
      if (value === undefined || PLACES.test(key))
        addDetail(table, `option ${PLACES.exec(term)?.[0] ?? /\w+/.exec(term)?.[0]}`, term);
      else if (key === 'COMMENT') table.comment = stringIn(value);
      else if (
        OFF_VALUES[key.toLowerCase()] !== value.toUpperCase() &&
        !['ENGINE', 'AUTO_INCREMENT', 'CHARSET', 'COLLATE'].includes(key)
      )
        table.options[key.toLowerCase()] = value;
    }
  }
}

export function parseTable(definition: string, facts: TableFacts): Table {
  const { name, engine, collation } = facts;
  const table: Table = { ...emptyTable({ name }), options: { engine, collation }, comment: undefined };
  const terms = new Terms(withOneIntroducer(definition));
  while (!terms.done && !terms.ahead.startsWith('(')) terms.next();
  for (const item of cutAt('commas', terms.inside())) {
    if (!addItem(table, item, facts)) addDetail(table, `clause ${item.replace(/\s*\(.*/s, '')}`, item);
    else if (/^`.* (WITHOUT SYSTEM VERSIONING|AS ROW (START|END))\b/.test(item))
      addDetail(table, `versioning of the column ${table.columns.at(-1)?.name}`, item);
  }
  addOptions(table, terms);
  return table;
}
