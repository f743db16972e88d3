import type { Dialect } from './dialect.js';
import type { Statement } from './script.js';

/** Makes statements of SQL that we have written, to be sent in an open transaction as a migration's are. */
export function ownStatements(texts: readonly string[], { rules }: Dialect): Statement[] {
  return texts.map((text) => ({
    text,
    rules,
    verb: /^\w+/.exec(text)?.[0] ?? '',
    effect: /^(SET|PRAGMA) (?!CONSTRAINTS)/.test(text) ? 'session' : 'plain',
    offset: 0,
    script: { text, file: 'Milepost' },
  }));
}
