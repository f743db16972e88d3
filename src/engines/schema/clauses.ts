import type { Check, ForeignKey, Named } from './model.js';

/** The parts of DDL that all engines spell alike. */
export interface Clauses {
  name(name: string): string;
  qualified(named: Named): string;
  names(names: readonly string[]): string;
  /** Puts `CONSTRAINT name` before a definition, if there is a name. */
  constraint(name: string | undefined, definition: string): string;
  check(check: Check): string;
  foreignKey(key: ForeignKey): string;
}

/** Joins the parts that are there. */
export function words(...parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

export function tableBody(lines: readonly string[]): string {
  return lines.length === 0 ? '()' : `(\n  ${lines.join(',\n  ')}\n)`;
}

export function clausesWith(name: (name: string) => string): Clauses {
  const qualified = ({ schema, name: own }: Named): string => (schema ? `${name(schema)}.${name(own)}` : name(own));
  const names = (all: readonly string[]): string => `(${all.map(name).join(', ')})`;
  const constraint = (own: string | undefined, definition: string): string =>
    words(own !== undefined && `CONSTRAINT ${name(own)}`, definition);
  return {
    name,
    qualified,
    names,
    constraint,
    check: (check) => constraint(check.name, check.constraint ?? words(`CHECK (${check.expression})`, check.options)),
    foreignKey({ name: own, columns, references, onDelete, onUpdate, period, options = '' }) {
      const keys = (all: readonly string[]): string =>
        period ? `(${all.slice(0, -1).map(name).join(', ')}, PERIOD ${name(all.at(-1) ?? '')})` : names(all);
      // MATCH comes before the actions, and the other options after them.
      const [, match, rest] = /^(MATCH \w+)? ?(.*)$/.exec(options) ?? [];
      const target = words(qualified(references), references.columns.length > 0 && keys(references.columns));
      const actions = [
        onDelete !== 'NO ACTION' && `ON DELETE ${onDelete}`,
        onUpdate !== 'NO ACTION' && `ON UPDATE ${onUpdate}`,
      ];
      return constraint(own, words(`FOREIGN KEY ${keys(columns)} REFERENCES ${target}`, match, ...actions, rest));
    },
  };
}
