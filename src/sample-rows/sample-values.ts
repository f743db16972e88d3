// Generates candidate values for a column of each type. The engine decides which of them are valid.
import type { Constant } from './conditions.js';
import { engineSpecificValues } from './engine-specific-values.js';
import { textLike, textMatching } from './patterns.js';
import { inLayout, type TextFormat } from './text-formats.js';
import {
  daysAfter,
  type EdgeCase,
  letterFor,
  type Quoting,
  sizesOf,
  twoDigits,
  type ValueSpec,
  type Values,
} from './value-spec.js';

/**
 * A large value for each integer type. It is too large for the next smaller type or for the signed type, so that
 * narrowing the column fails. The type's own maximum is not used, because any sum with it would overflow.
 */
const LARGE_INTEGERS: [RegExp, number][] = [
  [/^tinyint.*unsigned/, 201],
  [/^tinyint/, 113],
  [/^smallint.*unsigned/, 40_009],
  [/^mediumint.*unsigned/, 9_000_011],
  [/^int.*unsigned/, 2_147_483_659],
  [/^(smallint|int2)/, 307],
  [/^mediumint/, 70_001],
  [/^(bigint|int8)/, 5_000_000_011],
];

function lengthOf({ type, longest }: ValueSpec): number {
  const [declared] = sizesOf(type);
  return Math.min(longest, declared ?? (type.startsWith('tiny') ? 255 : longest));
}

function texts(spec: ValueSpec, row: number, { text }: Quoting): Values {
  const { isId, isDeclaredUnique, tableNumber, position } = spec;
  // The mark keeps ids and unique texts apart from those of other columns, with which a migration may merge them.
  const mark = isDeclaredUnique ? `${tableNumber}c${position}` : isId && tableNumber > 0 ? String(tableNumber) : '';
  const [length, letter] = [lengthOf(spec), mark + letterFor(row)];
  const fitted = (value: string): string => text([...value].slice(-length).join(''));
  const long = (size: number): string => text(letter.padEnd(Math.min(size, length), 'x').slice(-length));
  const word = spec.name.toLowerCase().replace(/[^a-z]/g, '') || 'text';
  return {
    usual: fitted(`${word}-${letter}`),
    edges: {
      zero: mark ? [] : [text('')],
      odd: [fitted(`O'Neil ${letter} Ž日本🙂`), fitted(`O'Neil ${letter} 日本Ž`), fitted(`O'Neil ${letter} é`)],
      padded: [fitted(`007${mark} `)],
      large: [long(length), long(65_535), long(2000), long(180)],
    },
    others: [
      word + letter,
      `${word}${letter}@example.com`,
      `https://example.com/${letter}`,
      `${word}${letter}`.toUpperCase(),
      String(10 + row),
      `{"${letter}": 1}`,
      `["${letter}"]`,
      `2021-03-${twoDigits(1 + (row % 28))}`,
      `2021-03-${twoDigits(1 + (row % 28))} 12:00:00`,
      `+155501001${twoDigits(row)}`,
      uuidFor(spec, row),
    ].map(fitted),
  };
}

function uuidFor({ position, isId, tableNumber }: ValueSpec, row: number): string {
  return `a1b2c3d4-${String(isId ? tableNumber : 0).padStart(4, '0')}-4000-8000-${String(position * 1000 + row).padStart(12, '0')}`;
}

/**
 * Sample ids have gaps, and avoid the small and round numbers that migrations tend to insert. Thirteen tables share a
 * range, in which each uses the gaps of the others. The rows after a table's first 200 get ids above all such ranges.
 */
function idFor(table: number, row: number): number {
  return 7041 + (row % 200) * 13 + (table % 13) + Math.floor(table / 13) * 2600 + Math.floor(row / 200) * 1_000_000;
}

function integers({ type, position, isId, hasWideIntegers, tableNumber }: ValueSpec, row: number): Values {
  const shift = isId ? tableNumber : 0;
  const large = LARGE_INTEGERS.find(([pattern]) => pattern.test(hasWideIntegers ? 'bigint' : type))?.[1] ?? 17_000_003;
  const usual =
    isId && large > 201
      ? idFor(tableNumber, row)
      : large > 201
        ? 23 + position * 7 + row * 3
        : 21 + ((position * 7 + row * 3 + shift) % 100);
  const others = [1 + row, 1, 2, 5, 100, 2021, 100_000].map(String);
  return {
    usual: String(usual),
    edges: {
      zero: shift > 0 ? [] : ['0'],
      odd: [String(-7 - shift)],
      large: [/^bigint.*unsigned/.test(type) && !isId ? '9223372036854775811' : String(Math.max(large + shift, usual))],
    },
    others,
  };
}

function fractions({ type, position, normalType }: ValueSpec, row: number): Values {
  const [precision = 16, scale = sizesOf(type).length > 0 ? 0 : 6] =
    normalType === 'float' && sizesOf(type).length < 2 ? [] : sizesOf(type);
  const fraction = scale > 0 ? `.${'1234567891'.repeat(10).slice(0, scale)}` : '';
  const digits = precision - scale;
  const whole = (3 + position * 7 + row) % 10 ** Math.min(digits, 9);
  return {
    usual: `${whole}${scale > 0 ? '.5' : ''}`,
    edges: {
      zero: ['0'],
      odd: [`-${Math.min(digits, 1)}${fraction}`],
      large: [`${digits > 0 ? '1'.padEnd(digits, '0') : '0'}${fraction}`],
    },
    others: [`0.${twoDigits(row + 1)}`, String(1 + row), '1', '100'],
  };
}

function times({ normalType, type, position }: ValueSpec, row: number, { text }: Quoting): Values {
  const [precision = 6] = sizesOf(type);
  const at = (date: string, time: string): string =>
    text(normalType === 'date' ? date : normalType === 'time' ? time : `${date} ${time}`);
  // Later columns get later times, so that a check such as `starts_at < ends_at` passes.
  const day = `${2021 + Math.floor(position / 12)}-${twoDigits(1 + (position % 12))}-${twoDigits(1 + (row % 28))}`;
  return {
    usual: at(day, `${twoDigits(8 + (position % 12))}:${twoDigits(row % 60)}:15`),
    edges: {
      zero: [at('1971-01-02', '00:00:00')],
      odd: [at('1931-05-06', '01:02:03')],
      large: [
        at('2071-12-30', `23:59:58.${'123456'.slice(0, precision) || 0}`),
        at('2037-12-30', `23:59:58.${'123456'.slice(0, precision) || 0}`),
      ],
    },
    others: [at('2001-02-03', '04:05:06'), at('2036-02-03', '22:05:06')],
  };
}

function byteStrings(spec: ValueSpec, row: number, { bytes }: Quoting): Values {
  const length = lengthOf(spec);
  const tail = (spec.isId && spec.tableNumber > 0 ? twoDigits(spec.tableNumber % 100) : '') + twoDigits(row % 100);
  const sized = (size: number): string => bytes(tail.padStart(2 * Math.min(size, length), 'fe').slice(-2 * length));
  return {
    usual: sized(4),
    edges: { zero: tail.length > 2 ? [] : [bytes('')], large: [sized(length), sized(65_535), sized(180)] },
    others: [16, 32, 20, 64].map(sized),
  };
}

function oneOf(literals: readonly string[], index: number): Values {
  return { usual: literals[index % literals.length] ?? "''", edges: {}, others: [...literals] };
}

/** Writes a literal as an item in the text of an array or of a composite value. */
function item(literal = "''"): string {
  return JSON.stringify(
    literal
      .replace(/^E?'(.*)'$/s, '$1')
      .replaceAll("''", "'")
      .replaceAll('\\\\', '\\'),
  );
}

function arrays({ element }: ValueSpec, row: number, quoting: Quoting): Values {
  const [own, next] = [row, row + 1].map((each) => element && valuesFor(element, each, quoting));
  const of = (...items: string[]): string => quoting.text(`{${items}}`);
  const odd = element?.normalType === 'text' ? item('a,b') : item(own?.usual);
  return {
    usual: of(item(own?.usual), item(next?.usual)),
    edges: { zero: [of()], odd: [of(odd, 'NULL')], large: own?.edges.large?.map((literal) => of(item(literal))) },
    others: [of(item(own?.usual)), of()],
  };
}

function composites(attributes: readonly ValueSpec[], row: number, quoting: Quoting): Values {
  const values = attributes.map((attribute) => valuesFor(attribute, row, quoting));
  const of = (itemOf: (each: Values) => string): string => quoting.text(`(${values.map(itemOf)})`);
  const edge = (kind: EdgeCase): string[] => [of(({ edges, usual }) => item(edges[kind]?.[0] ?? usual))];
  const nulls = of(() => '');
  return {
    usual: of(({ usual }) => item(usual)),
    edges: { zero: edge('zero'), odd: edge('odd'), large: edge('large'), padded: [nulls] },
    others: [of(({ others, usual }) => item(others[0] ?? usual)), nulls],
  };
}

/** JSON is spelt as PostgreSQL's jsonb prints it, so that a change to that type and back changes nothing. */
function formatted(spec: ValueSpec, format: TextFormat, row: number, quoting: Quoting): Values {
  const { text } = quoting;
  if (format.kind === 'uuid') return oneOf([text(uuidFor(spec, row))], 0);
  if (format.kind === 'time') {
    const { usual, edges, others } = times({ ...spec, normalType: 'datetime' }, row, { ...quoting, text: String });
    const written = (time: string): string => text(inLayout(time, format.layout));
    return {
      usual: written(usual),
      edges: { zero: edges.zero?.map(written), large: edges.large?.map(written) },
      others: others.map(written),
    };
  }
  const [open, close] = format.kind === 'json-array' ? ['[', ']'] : ['{"n": ', '}'];
  const holding = (value: string | number): string => text(open + JSON.stringify(value) + close);
  const empty = text(`${open[0]}${close}`);
  const long = [lengthOf(spec), 2000, 180].map((length) => holding('x'.repeat(Math.max(0, length - 9))));
  return {
    usual: holding(spec.position * 100 + row),
    edges: { zero: [empty], odd: [holding('Ž日本')], padded: [text('null')], large: long },
    others: [holding(letterFor(row)), empty],
  };
}

export function valuesFor(spec: ValueSpec, row: number, quoting: Quoting): Values {
  const { text } = quoting;
  if (spec.format) return formatted(spec, spec.format, row, quoting);
  if (spec.attributes) return composites(spec.attributes, row, quoting);
  switch (spec.normalType) {
    case 'text':
      return texts(spec, row, quoting);
    case 'integer':
      return integers(spec, row);
    case 'decimal':
    case 'float':
      return fractions(spec, row);
    case 'date':
    case 'time':
    case 'datetime':
      return times(spec, row, quoting);
    case 'bytes':
      return byteStrings(spec, row, quoting);
    case 'boolean':
      return oneOf(['TRUE', 'FALSE'], row + spec.position);
    case 'enum':
      return {
        ...oneOf(spec.labels.map(text), row),
        edges: spec.type.startsWith('set(') ? { zero: [text('')], large: [text(String(spec.labels))] } : {},
      };
    case 'uuid':
      return oneOf([text(uuidFor(spec, row))], 0);
    case 'json':
      return {
        usual: text(`{"n": ${spec.position * 100 + row}}`),
        edges: { zero: [text('{}')], odd: [text('{"name":  "Ž日本", "a": 1}')], padded: [text('null')] },
        others: [`[${row}]`, `"${letterFor(row)}"`, String(row)].map(text),
      };
    case 'array':
      return arrays(spec, row, quoting);
    case 'other': {
      const [usual = '', ...others] = engineSpecificValues(spec, row, quoting);
      return {
        usual,
        edges: spec.type.startsWith('inet') ? { large: [text('2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff')] } : {},
        others,
      };
    }
  }
}

/** Writes a constant as an SQL literal for this column. */
export function literalFor({ normalType }: ValueSpec, { kind, text }: Constant, quoting: Quoting): string {
  if (normalType === 'boolean' && /^[01]$/.test(text)) return text === '1' ? 'TRUE' : 'FALSE';
  const isNumeric = /^(integer|decimal|float|boolean)$/.test(normalType) && /^-?\d+(\.\d+)?$/.test(text);
  return isNumeric || (kind === 'number' && normalType === 'other') ? text : quoting.text(text);
}

/**
 * Derives candidate values from the constants in a column's checks: each constant itself, the numbers and dates next to
 * it, texts of that length, and texts that match it as a pattern.
 */
export function valuesNear(spec: ValueSpec, row: number, constants: readonly Constant[], quoting: Quoting): string[] {
  const isNumeric = /^(integer|decimal|float)$/.test(spec.normalType);
  return constants.flatMap((constant): string[] => {
    const { kind, text } = constant;
    const number = /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : undefined;
    if (isNumeric)
      return number === undefined
        ? []
        : [number + 1 + row, number, number - 1 - row, number * (row + 2), number + 0.5].map(String);
    if (kind === 'number') {
      const lengths = [Number(text), Number(text) + 1].filter((length) => length > 0 && length <= 2000);
      if (spec.normalType === 'bytes')
        return lengths.map((length) => quoting.bytes(twoDigits(row).padStart(2 * length, 'fe')));
      const fillers = [letterFor(row), letterFor(row).toUpperCase(), String(row)];
      return spec.normalType === 'text'
        ? lengths.flatMap((length) => fillers.map((filler) => quoting.text(filler.padStart(length, filler))))
        : [];
    }
    if (spec.normalType === 'json') return [quoting.text(JSON.stringify({ [text.replace(/^\$\./, '')]: row }))];
    const isTime = /^(date|datetime)$/.test(spec.normalType) && /^\d{4}-\d\d-\d\d/.test(text);
    const later = isTime ? [1 + row, -1 - row].flatMap((days) => daysAfter(text, days) ?? []) : [];
    const patterns =
      spec.normalType === 'text'
        ? [
            textLike(text, row),
            textMatching(text, row),
            textMatching(text.replaceAll('\\\\', '\\'), row),
            text + letterFor(row),
          ]
        : [];
    return [...later, ...patterns, text].map(quoting.text);
  });
}
