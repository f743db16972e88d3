import type { Emit } from '../../events.js';
import type { Statement } from '../../sql/script.js';
import { count as counted } from '../../text/phrases.js';
import { placeOf, reportWarning } from '../server-warnings.js';
import { type Client, type Condition, fetch } from './driver.js';
import { readsRowCount } from './row-count.js';

export const SHOW_WARNINGS = 'SHOW WARNINGS';

/** These notes say that a value, a key or a type is not what the statement asked for. */
const IMPORTANT_NOTES = new Set([1071, 1246, 1265, 1292]);
/**
 * These warnings say that syntax is deprecated, that something already exists or is absent, that a row was ignored as
 * asked, that a query found nothing, or that a table was rebuilt.
 */
const NOISY_WARNINGS = new Set([
  124, 1050, 1051, 1062, 1287, 1304, 1305, 1329, 1681, 1831, 3005, 3090, 3135, 3719, 3720, 3778,
]);

/** Reports the server's warnings about a migration's statements. */
export class Warnings {
  /** The latest statement, if it had warnings that have not been listed yet. */
  private unlisted?: { statement: Statement; count: number; place: ReturnType<typeof placeOf> };

  constructor(private readonly emit: Emit) {}

  /** Reports the first warning of each kind and column, since a statement gives one for every row. */
  report(statement: Statement, count: number, listed: readonly Condition[], place = placeOf(statement)): void {
    const say = (message: string, isNoise: boolean): void =>
      reportWarning(this.emit, statement, { message, isNoise }, place);
    const kinds = listed.map(({ Code, Message }) => `${Code} ${/\bcolumn (\S+)/i.exec(Message)?.[1]}`);
    const firsts = listed.filter((_, i) => kinds.indexOf(kinds[i] as string) === i);
    for (const first of firsts) {
      const { Level, Code, Message } = first;
      const isLast = first === firsts.at(-1);
      const more =
        kinds.filter((kind) => kind === kinds[listed.indexOf(first)]).length -
        1 +
        (isLast ? Math.max(0, count - listed.length) : 0);
      say(
        more > 0 ? `${Message} (and ${more} more)` : Message,
        Level === 'Note' ? !IMPORTANT_NOTES.has(Code) : NOISY_WARNINGS.has(Code),
      );
    }
    if (listed.length === 0)
      say(
        `The server gave ${counted(count, 'warning')} that could not be listed.`,
        /^\w+\s+IGNORE\b|\bIF\s+(NOT\s+)?EXISTS\b/i.test(statement.text),
      );
  }

  /** Notes a statement's warnings, which `list` asks for before anything else is sent. */
  defer(statement: Statement, count: number): void {
    if (count > 0) this.unlisted = { statement, count, place: placeOf(statement) };
  }

  /** `next` is the query that code is about to send, if any. Asking would change what its ROW_COUNT() gives. */
  async list(client: Client, next?: Statement): Promise<void> {
    if (!this.unlisted) return;
    const { statement, count, place } = this.unlisted;
    this.unlisted = undefined;
    // If the connection has gone, the next statement says so.
    const result =
      next && readsRowCount(next) ? undefined : await fetch(client, [SHOW_WARNINGS]).catch(() => undefined);
    this.report(statement, count, (result?.rows ?? []) as unknown as Condition[], place);
  }
}
