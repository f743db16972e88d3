import { postgres } from '../../../sql/dialects/postgres.js';
import { commaSeparated, type Token, TokenReader, textOf, unquote } from '../../../sql/tokens.js';
import type { Check, ForeignKey, Index, PrimaryKey } from '../../schema/model.js';

// This file takes apart the definitions that the server prints.

const LABEL = "'(?:[^']|'')*'";
const VARCHAR_LIST = new RegExp(
  String.raw`::text (= ANY|<> ALL) \(ARRAY\[((?:${LABEL}::character varying(?:::text)?(?:, )?)+)\](?:::text\[\])?\)`,
  'g',
);

/** The server prints `a IN ('x', 'y')` on a varchar in a form that it prints differently again once it is read back. */
export function stable(text: string): string {
  return text.replace(VARCHAR_LIST, (_, operator: string, items: string) => {
    const labels = items.match(new RegExp(LABEL, 'g')) ?? [];
    return ` ${operator === '= ANY' ? 'IN' : 'NOT IN'} (${labels.join(', ')})`;
  });
}

function readerOf(definition: string): TokenReader {
  return TokenReader.of({ text: stable(definition), rules: postgres.rules });
}

function rest(reader: TokenReader, ...upTo: string[]): string | undefined {
  return textOf(reader.upTo(...upTo)) || undefined;
}

function keysIn(tokens: readonly Token[]): Pick<Index, 'columns' | 'keys'> {
  const columns = commaSeparated(tokens).map((item) =>
    item[0] && !item.some(({ key }) => key === '(') ? unquote(item[0]) : textOf(item),
  );
  return { columns, keys: textOf(tokens) };
}

export function parseIndex(definition: string): Pick<Index, 'columns' | 'keys' | 'method' | 'options' | 'where'> {
  const reader = readerOf(definition);
  reader.seek('USING');
  const method = reader.identifier();
  const keys = keysIn(reader.group());
  const options = rest(reader, 'WHERE');
  return {
    ...keys,
    method: method === 'btree' ? undefined : method,
    options,
    where: reader.take('WHERE') ? rest(reader) : undefined,
  };
}

/** A primary key, or a unique or exclusion constraint. */
export function parseKey(definition: string): Omit<PrimaryKey, 'name'> {
  const reader = readerOf(definition);
  while (!reader.done && reader.key !== '(') reader.at++;
  return { ...keysIn(reader.group()), options: rest(reader) };
}

export function parseCheck(definition: string): Omit<Check, 'name'> {
  const reader = readerOf(definition);
  reader.take('CHECK');
  return { expression: textOf(reader.group()), options: rest(reader) };
}

/** Whether a foreign key's last column is marked as a period. */
export function hasPeriod(definition: string): boolean {
  const reader = readerOf(definition);
  reader.take('FOREIGN KEY');
  return commaSeparated(reader.group()).some((item) => item.length > 1);
}

export function parseActions(definition: string): Pick<ForeignKey, 'onDelete' | 'onUpdate' | 'options'> {
  const reader = readerOf(definition);
  reader.seek('REFERENCES');
  reader.name();
  reader.group();
  const tail = rest(reader) ?? '';
  const pattern = (event: string): RegExp =>
    new RegExp(` ?ON ${event} (CASCADE|RESTRICT|SET (?:NULL|DEFAULT)(?: \\(.*\\))?)`);
  return {
    onDelete: pattern('DELETE').exec(tail)?.[1] ?? 'NO ACTION',
    onUpdate: pattern('UPDATE').exec(tail)?.[1] ?? 'NO ACTION',
    options: tail.replace(pattern('DELETE'), '').replace(pattern('UPDATE'), '').trim() || undefined,
  };
}

const BITS: Record<string, bigint> = { smallint: 15n, integer: 31n, bigint: 63n };

export interface SequenceFacts {
  type: string;
  start: string;
  increment: string;
  min: string;
  max: string;
  cache: string;
  cycle: boolean;
}

/** The options in which a sequence differs from a new one of `usualType`. */
export function sequenceOptions(
  { type, start, increment, min, max, cache, cycle }: SequenceFacts,
  usualType: string,
): string | undefined {
  const limit = 2n ** (BITS[type] ?? 63n);
  const rises = !increment.startsWith('-');
  const options = [
    type !== usualType && `AS ${type}`,
    increment !== '1' && `INCREMENT BY ${increment}`,
    min !== String(rises ? 1 : -limit) && `MINVALUE ${min}`,
    max !== String(rises ? limit - 1n : -1) && `MAXVALUE ${max}`,
    start !== (rises ? min : max) && `START WITH ${start}`,
    cache !== '1' && `CACHE ${cache}`,
    cycle && 'CYCLE',
  ];
  return options.filter(Boolean).join(' ') || undefined;
}
