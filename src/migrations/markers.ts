import { editDistance } from '../text/nearest.js';

export type Direction = 'up' | 'down';

export type Marker =
  /** `strength` tells a tool's marker from words that might also be an ordinary comment. */
  | { type: 'section'; direction: Direction; strength: 'tool' | 'phrase' | 'prose' | 'bare'; transaction?: boolean }
  | { type: 'no-transaction' }
  /** Drizzle's end of a statement, which need not follow a semicolon. */
  | { type: 'break' }
  /** Another tool's or a person's way to start a down, which is too loose to go by. */
  | { type: 'heading' }
  | { type: 'invalid'; reason: string };

const TOOL_SECTION = /^(?:migrate\s*:|\+\s*goose\s|\+\s*migrate\s)\s*(up|down)(?:\s+(.*))?$/;
const PHRASE_SECTION = /^[\s-]*(up|down)\s+migration\b[\s:.-]*(.*)$/;
const DOWN_HEADING = /^[^a-z\d]*(down|downs|downgrade|undo|rollback|revert|create above \/ drop below)[^a-z\d]*$/;
const NO_TRANSACTION = /^(\+\s*goose\s+no\s*transaction|morph\s*:\s*nontransactional|no-transaction)$/;
// The lexer finds the ends of statements without goose's help.
const OTHER_DIRECTIVE =
  /^(\+\s*(goose|migrate)\s+(statement\s*(begin|end)|envsub\s+off)|migrate\s*:\s*((allow|renamed-from|covers|covers-baseline|checksum|follows)\s.*|baseline|batch))$/;
const OPTIONS: Record<string, boolean> = { 'transaction:false': false, notransaction: false, 'transaction:true': true };

function toolSection(direction: Direction, options: string): Marker {
  const option = options.replace(/\s/g, '');
  if (option === '' || Object.hasOwn(OPTIONS, option)) {
    return { type: 'section', direction, strength: 'tool', transaction: OPTIONS[option] };
  }
  return { type: 'invalid', reason: `"${options}" is not an option of a marker. The only one is transaction:false.` };
}

function resemblesMarker(body: string): boolean {
  if (/^(\+\s*(goose|migrate)\b|migrate:+[\w-]+$|migrate\s*:+\s*(up|down)\b)/.test(body)) return true;
  const words = body.replace(/\b(no)?transaction\b.*/, '').match(/[a-z]+/g) ?? [];
  const letters = words.join('');
  if (words.length > 2 || letters.length > 14) return false;
  // "Migration up" is also prose, so it counts only when it is written like a directive.
  if (/^migration(up|down)$/.test(letters) && /[a-z]\s*:\s*[a-z]|^\+/.test(body)) return true;
  return ['migrateup', 'migratedown', 'gooseup', 'goosedown'].some((marker) => editDistance(letters, marker) <= 1);
}

/** Reads a comment as a marker of ours or of another tool. Undefined for an ordinary comment. */
export function readMarker(comment: string, place: 'own-line' | 'after-sql'): Marker | undefined {
  if (comment.length > 200) return undefined;
  const body = comment
    .replace(/^(--+|#+|\/\*+)|\*+\/$/g, '')
    .trim()
    .toLowerCase();
  if (body === '> statement-breakpoint') return { type: 'break' };
  if (OTHER_DIRECTIVE.test(body)) return undefined;
  if (/^\+\s*goose\s+envsub\s+on$/.test(body)) {
    return {
      type: 'invalid',
      reason: "goose's ENVSUB is not supported. Read process.env in a TypeScript migration instead.",
    };
  }
  if (place === 'own-line' && comment.startsWith('--')) {
    const tool = TOOL_SECTION.exec(body);
    if (tool) return toolSection(tool[1] as Direction, tool[2] ?? '');
    const phrase = PHRASE_SECTION.exec(body);
    if (phrase) return { type: 'section', direction: phrase[1] as Direction, strength: phrase[2] ? 'prose' : 'phrase' };
    if (body === 'up' || body === 'down') return { type: 'section', direction: body, strength: 'bare' };
    if (NO_TRANSACTION.test(body)) return { type: 'no-transaction' };
  }
  if (!resemblesMarker(body)) return place === 'own-line' && DOWN_HEADING.test(body) ? { type: 'heading' } : undefined;
  return {
    type: 'invalid',
    reason:
      'Write `-- migrate:up` or `-- migrate:down` on a line of its own, or reword the comment if it is only a comment. Before a statement, `-- migrate:allow <rule>` and `-- migrate:batch` are known too.',
  };
}
