import { letterFor, type Quoting, sizesOf, twoDigits, type ValueSpec } from './value-spec.js';

const GEOMETRIES: Record<string, string> = {
  point: 'POINT(n 2)',
  linestring: 'LINESTRING(0 0, n 2)',
  polygon: 'POLYGON((0 0, n 0, n 2, 0 0))',
};

/**
 * Returns candidate values for the types that have no portable form, such as ranges, network addresses and geometries.
 */
export function engineSpecificValues(spec: ValueSpec, row: number, { text }: Quoting): string[] {
  const { type } = spec;
  const [n, [size = 1]] = [row + 1, sizesOf(type)];
  const shape = (GEOMETRIES[/point|linestring|polygon/.exec(type)?.[0] ?? 'point'] as string).replaceAll(
    'n',
    String(n),
  );
  const wkt = /multi/.test(type)
    ? `MULTI${shape.replace(/\(.*/, '($&)')}`
    : /collection/.test(type)
      ? `GEOMETRYCOLLECTION(${shape})`
      : shape;
  const range = /date|ts/.test(type) ? `[${2000 + n}-01-01,${2000 + n}-02-01)` : `[${n * 10},${n * 10 + 5})`;
  const guesses: [RegExp, string[]][] = [
    [/^year/, [String(2001 + row)]],
    [/^bit/, [`b'${(row % 2 ** size).toString(2).padStart(size, '0')}'`]],
    [/^(inet|cidr)/, [text(`192.0.2.${n}`), text(`2001:db8::${n}`)]],
    [/^macaddr/, [text(`08:00:2b:01:02:${twoDigits(n)}`)]],
    [/^interval/, [text(`${n} days 01:02:03`), text(`${n} years`)]],
    [/multirange$/, [text(`{${range}}`)]],
    [/range$/, [text(range), text('empty')]],
    [/vec(tor)?\(/, [text(`[${Array(size).fill(n)}]`)]],
    [/hstore$/, [text(`a=>${n}`)]],
    [/^xml/, [text(`<a>${n}</a>`)]],
    [
      /^(multi)?(point|line|lseg|box|path|polygon|circle)|geo/,
      [
        `ST_GeomFromText(${text(wkt)}${spec.srid ? `, ${spec.srid}` : ''})`,
        ...[wkt, `(${n},2)`, `((0,0),(${n},2))`, `<(0,0),${n}>`].map(text),
      ],
    ],
  ];
  // The row type of a table or of an extension has unknown attributes, so each number of NULLs is tried.
  const composites = Array.from({ length: 8 }, (_, commas) => text(`(${','.repeat(commas)})`));
  return [
    ...(guesses.find(([pattern]) => pattern.test(type))?.[1] ?? []),
    text(`sample${letterFor(row)}`),
    text(String(n)),
    ...composites,
  ];
}
