import type { Connection } from '../engines/connection.js';
import type { ScratchMaker, ServerObject } from '../engines/schema/catalogue.js';
import { messageOf } from '../errors.js';
import type { Emit } from '../events.js';
import type { Statement } from '../sql/script.js';

const CHANGES_SERVER = /\b(CREATE|ALTER|RENAME|DROP)\s+(OR\s+REPLACE\s+)?(ROLE|USER|GROUP|DATABASE|TABLESPACE)\b/i;

/**
 * Drops the roles and databases that a replay has made on a scratch server of its own, so that the next replay finds it
 * as this one did. Others may use that server meanwhile, so only what is new and was asked for by name is dropped.
 */
export class Leftovers {
  private texts: string[] = [];
  /** The files whose statements may have changed a role or a database. */
  readonly files = new Set<string>();

  private constructor(
    private readonly list: () => Promise<ServerObject[]>,
    private readonly before: ReadonlySet<string>,
    private readonly admin: Connection,
    private readonly emit: Emit,
  ) {}

  static async watch(admin: Connection, scratch: ScratchMaker, emit: Emit): Promise<Leftovers> {
    const list = async (): Promise<ServerObject[]> => (await scratch.serverObjects?.(admin)) ?? [];
    return new Leftovers(list, new Set((await list()).map(({ drop }) => String(drop))), admin, emit);
  }

  notice({ verb, text, script }: Statement): void {
    if (verb !== 'INSERT' && CHANGES_SERVER.test(text)) this.files.add(script.file);
    if (verb !== 'INSERT' && /\b(ROLE|USER|GROUP|DATABASE|SCHEMA|TABLESPACE|GRANT)\b/i.test(text))
      this.texts.push(text.toLowerCase());
  }

  /** While another scratch database may still use a role, `if-unused` leaves that role for a later call. */
  async drop(which: 'all' | 'if-unused'): Promise<void> {
    const { texts } = this;
    if (texts.length === 0) return;
    if (which === 'all') this.texts = [];
    const warn = (what: string, error: unknown): void =>
      this.emit({
        type: 'warning',
        message: `${what} could not be dropped from the scratch server: ${messageOf(error)}`,
      });
    for (const { name, madeBy, drop } of (await this.list().catch(
      (error) => void warn('What the replay made', error),
    )) ?? []) {
      const isNamed = (text: string): boolean =>
        text.split(/[\s'"`;,@()]+/).includes(name.toLowerCase()) ||
        (/\W/.test(name) && text.includes(name.toLowerCase()));
      if (this.before.has(String(drop)) || !texts.some((text) => madeBy.test(text) && isNamed(text))) continue;
      for (const statement of drop)
        await this.admin
          .administer(statement)
          .catch((error) => which === 'all' && statement === drop.at(-1) && warn(name, error));
    }
  }
}
