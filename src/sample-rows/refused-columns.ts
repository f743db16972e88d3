import { mentionsName } from '../sql/tokens.js';
import type { TableShape } from './table-shape.js';

/** Returns the columns that made the engine refuse a row, or none if its message does not show which they are. */
export function columnsInRefusal(
  { fields, rules }: TableShape,
  refusal: string,
  values: ReadonlyMap<string, string>,
): string[] {
  const [message = ''] = refusal.split(/\n(?=Failing row|Key |Partition key)/);
  const byRule = rules
    .filter(({ identifiers }) => identifiers.some((identifier) => mentionsName(message, identifier)))
    .flatMap(({ columns }) => columns);
  const isQuoted = (name: string): boolean =>
    ['"', "'", '`'].some((mark) => message.includes(mark + name + mark)) ||
    (message.includes(`.${name}`) && mentionsName(message, name));
  const type = /\b(?:for (?:type|enum)|malformed) "?([\w.]+)/.exec(message)?.[1]?.toLowerCase();
  const byName = fields.filter(({ name }) => isQuoted(name));
  const byValue = fields.filter(({ name }) => {
    const value = values.get(name) ?? '';
    const called = /^(\w+)\(/.exec(value)?.[1];
    return called ? mentionsName(message, called) : message.includes(`: "${value.slice(1, -1)}"`);
  });
  const byType = fields.filter(
    (field) => type !== undefined && (field.type.startsWith(type) || field.normalType === type),
  );
  return [
    ...new Set(
      [byRule, ...[byValue, byName, byType].map((some) => some.map(({ name }) => name))].find(
        (some) => some.length > 0,
      ),
    ),
  ];
}
