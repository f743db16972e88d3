import type { Column } from './model.js';

/** Each type in a list holds all values of those before it, as far as their sizes allow. */
const INTEGERS = ['tinyint', 'smallint', 'mediumint', 'int', 'bigint'];
const DIGITS = [3, 5, 8, 10, 20];
const TEXTS = ['char', 'varchar', 'tinytext', 'text', 'mediumtext', 'longtext'];
const BYTES = ['binary', 'varbinary', 'tinyblob', 'blob', 'mediumblob', 'longblob'];

const ALWAYS = [
  /^cidr > inet$/,
  /^jsonb? > text$/,
  /^bit\(\d+\) > bit varying$/,
  /^date > (datetime|timestamp.* without time zone)/,
];

interface ParsedType {
  base: string;
  sizes: number[];
  rest: string;
}

function parse(type: string): ParsedType {
  const spelled = type
    .toLowerCase()
    .replace(/^(\w+\.)?citext/, 'text')
    .replace(/^character varying(?=$|\[)/, 'text')
    .replace('character varying', 'varchar')
    .replace('character', 'char')
    .replace('integer', 'int')
    .replace('double precision', 'double');
  const [, base = '', sizes = '', rest = ''] = /^([a-z]*)(?: ?\(([\d, ]*)\))?(.*)$/s.exec(spelled) ?? [];
  return { base, sizes: sizes ? sizes.split(',').map(Number) : [], rest };
}

function labelsOf({ type }: Column): string[] {
  return type.match(/'(?:[^'\\]|''|\\.)*'/g) ?? [];
}

function holdsInteger(from: ParsedType, to: ParsedType): boolean {
  const [rank, later] = [INTEGERS.indexOf(from.base), INTEGERS.indexOf(to.base)];
  const [size = Infinity, scale = 0] = to.sizes;
  if (to.rest !== from.rest && (to.rest !== '' || from.rest !== ' unsigned')) return false;
  if (later >= 0) return to.rest === from.rest ? later >= rank : later > rank;
  if (to.base === 'double') return from.base !== 'bigint' && to.sizes.length === 0;
  return /^(numeric|decimal)$/.test(to.base) && size - scale >= (DIGITS[rank] as number);
}

/** Whether `to` holds every value of an ENUM or SET column. */
function holdsLabels(from: Column, to: Column): boolean {
  const [a, b] = [parse(from.type), parse(to.type)];
  const longest =
    a.base === 'set' ? String(labelsOf(from)).length : Math.max(...labelsOf(from).map(({ length }) => length - 2));
  if (b.base === a.base) return labelsOf(from).every((label) => labelsOf(to).includes(label));
  return TEXTS.indexOf(b.base) > 0 && b.base !== 'tinytext' && (b.sizes[0] ?? Infinity) >= longest;
}

/** Whether the types alone prove that every value of a column stays as it is. */
export function widens(from: Column, to: Column): boolean {
  const [a, b] = [parse(from.type), parse(to.type)];
  if (from.normalType === 'enum' && /^(enum|set)$/.test(a.base)) return holdsLabels(from, to);
  if (ALWAYS.some((pattern) => pattern.test(`${from.type} > ${to.type}`))) return true;
  if (INTEGERS.includes(a.base)) return holdsInteger(a, b);
  if (a.rest !== b.rest) return false;
  const [[aSize = Infinity, aScale = 0], [bSize = Infinity, bScale = 0]] = [a.sizes, b.sizes];
  const rises = (order: string[]): boolean => order.includes(a.base) && order.indexOf(b.base) >= order.indexOf(a.base);
  // MySQL counts these limits in bytes, of which a character may take four. BINARY pads to its length.
  const room = b.base.startsWith('tiny') && a.sizes.length > 0 ? 63 : bSize;
  if (rises(TEXTS) || (rises(BYTES) && b.base !== 'binary')) return room >= aSize;
  if (/^(real|float)$/.test(a.base) && b.base === 'double') return b.sizes.length === 0;
  if (a.base !== b.base) return false;
  // PostgreSQL refuses to change the length of a bit string, and to MySQL it is a number.
  if (a.base === 'bit') return bSize >= aSize;
  // Without a size, a time has no fractions on one engine and six digits on another.
  if (/^(datetime|timestamp|time)$/.test(a.base)) return bSize === 6 || (bSize >= aSize && bSize !== Infinity);
  return (
    from.normalType === 'decimal' && (bSize === Infinity || (bScale >= aScale && bSize - bScale >= aSize - aScale))
  );
}
