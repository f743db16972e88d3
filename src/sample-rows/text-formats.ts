// Learns from a column's default that it holds JSON, times or UUIDs, although its type would allow more.
import type { Column } from '../engines/schema/model.js';
import type { Constant } from './conditions.js';

/** A time has a `layout`, which is written with the directives of strftime. */
export type TextFormat = { kind: 'json-object' | 'json-array' | 'uuid' } | { kind: 'time'; layout: string };

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const TIME = /^(\d{4}-\d\d-\d\d)?(?:(^|[ T])\d\d:\d\d(:\d\d)?(\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)?)?$/;
const FUNCTIONS: [RegExp, TextFormat][] = [
  [/^(\w+\.)?(gen_random_uuid|uuid_generate_v\w+|uuid(_?v\d)?)\(/, { kind: 'uuid' }],
  [/^jsonb?_(build_)?object\(/, { kind: 'json-object' }],
  [/^jsonb?_(build_)?array\(/, { kind: 'json-array' }],
  [
    /^(current_timestamp|localtimestamp|(now|datetime|sysdate|\w+_timestamp)\()/,
    { kind: 'time', layout: '%Y-%m-%d %H:%M:%S' },
  ],
  [/^(current_date|(curdate|date)\()/, { kind: 'time', layout: '%Y-%m-%d' }],
  [/^(current_time|localtime|(curtime|time)\()/, { kind: 'time', layout: '%H:%M:%S' }],
  [/^unix_?(epoch|timestamp)\(/, { kind: 'time', layout: '%s' }],
];

function formatOfText(text: string): TextFormat | undefined {
  if (UUID.test(text)) return { kind: 'uuid' };
  const [time, date, separator, seconds, fraction = '', zone = ''] = TIME.exec(text) ?? [];
  if (time) {
    const clock = separator === undefined ? '' : `${separator}%H:%M${seconds ? ':%S' : ''}${fraction}${zone}`;
    return { kind: 'time', layout: (date ? '%Y-%m-%d' : '') + clock };
  }
  try {
    const parsed: unknown = JSON.parse(text);
    return parsed && typeof parsed === 'object'
      ? { kind: Array.isArray(parsed) ? 'json-array' : 'json-object' }
      : undefined;
  } catch {
    return undefined;
  }
}

/** `constants` are those in `expression`, which is the column's default. */
export function formatOf(
  normalType: Column['normalType'],
  expression: string,
  constants: readonly Constant[],
): TextFormat | undefined {
  if (normalType !== 'text' && normalType !== 'json') return undefined;
  const bare = expression.toLowerCase().replace(/^(\(|\s|cast\()+/, '');
  const text = constants.find(({ kind }) => kind === 'string')?.text ?? '';
  // A default that joins several parts, such as uuid() || '.png', has none of the formats.
  if (bare.replace(/'[^']*'/g, '').includes('||')) return undefined;
  const format: TextFormat | undefined =
    bare.startsWith('strftime(') && /^([^%]|%[YmdHMSfs])+$/.test(text)
      ? { kind: 'time', layout: text }
      : /^(_\w+|e)?'/.test(bare)
        ? formatOfText(text)
        : FUNCTIONS.find(([pattern]) => pattern.test(bare))?.[1];
  // A JSON column gets objects anyway.
  return normalType === 'text' || format?.kind === 'json-array' ? format : undefined;
}

/** Writes a time, given as `2021-03-04 05:06:07`, in a layout. */
export function inLayout(time: string, layout: string): string {
  const [Y, m, d, H, M, S] = time.split(/\D/);
  const seconds = String(Date.parse(`${time.replace(' ', 'T')}Z`) / 1000);
  const parts: Record<string, string | undefined> = { Y, m, d, H, M, S, f: `${S}.000`, s: seconds };
  return layout.replace(/%(.)/g, (whole, directive) => parts[directive] ?? whole);
}
