import type { LexerRules } from '../../sql/lexer.js';
import { tokensOf, unquote } from '../../sql/tokens.js';
import { keyOf, type SchemaModel } from './model.js';

/**
 * This serves an engine that records no dependencies. A view or trigger depends on each table, view and routine whose
 * name it holds.
 */
export function findDependencies(model: SchemaModel, rules: LexerRules): void {
  const keys = new Map([
    ...model.routines.map((routine) => [routine.name.toLowerCase(), keyOf('routine', routine)] as const),
    ...model.tables.map((table) => [table.name.toLowerCase(), keyOf('table', table)] as const),
    ...model.views.map((view) => [view.name.toLowerCase(), keyOf('view', view)] as const),
  ]);
  for (const object of [...model.views, ...model.triggers]) {
    const tokens = tokensOf({ text: object.sql, rules });
    const used = tokens.filter(
      (token, i) => token.kind !== 'string' && tokens[i - 1]?.key !== '.' && tokens[i - 1]?.key !== 'AS',
    );
    const found = new Set(used.flatMap((token) => keys.get(unquote(token).toLowerCase()) ?? []));
    found.delete(keyOf('view', object));
    object.dependsOn.push(...found);
  }
}
