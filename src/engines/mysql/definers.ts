import type { Statement } from '../../sql/script.js';
import { TokenReader, tokensOf, unquote } from '../../sql/tokens.js';
import type { Address } from '../address.js';
import type { Connection } from '../connection.js';

const KINDS = ['VIEW', 'TRIGGER', 'PROCEDURE', 'FUNCTION', 'EVENT'];

/**
 * The temporary user of a replay cannot create objects in the name of another, so it becomes their definer. This
 * remembers which definers the migrations asked for.
 */
export class Definers {
  private readonly asked = new Map<string, string>();

  /** `admin` is the connection that made the temporary user, and that can read the grants of others. */
  constructor(readonly admin: Connection) {}

  static of({ scratch }: Address): Definers | undefined {
    return scratch?.definers;
  }

  /** Gives the account, as `user@host`, that an object was last made for. */
  askedFor(kind: string, name: string): string | undefined {
    return this.asked.get(`${kind} ${name.toLowerCase()}`);
  }

  /** Notes the definer of a CREATE or ALTER, and gives the statement without it. */
  takeFrom(statement: Statement): string {
    const { text, verb } = statement;
    const tokens = tokensOf(statement, 24);
    const kindAt = tokens.findIndex(({ key }) => KINDS.includes(key) || key === 'TABLE' || key === 'INDEX');
    const kind = tokens[kindAt]?.key ?? '';
    if (!KINDS.includes(kind)) return text;
    const reader = new TokenReader(tokens.slice(kindAt + 1));
    const mayExist = reader.take('IF NOT EXISTS');
    const key = `${kind} ${reader.name().name.toLowerCase()}`;
    const at = tokens.findIndex((token, i) => i < kindAt && token.key === 'DEFINER' && tokens[i + 1]?.key === '=');
    const [user, next] = at < 0 ? [] : tokens.slice(at + 2);
    if (!user || user.key.startsWith('CURRENT_')) {
      if (!mayExist && (verb === 'CREATE' || user || kind === 'EVENT')) this.asked.delete(key);
      return text;
    }
    const host = next?.kind === 'variable' ? next : undefined;
    this.asked.set(key, `${unquote(user)}@${host ? host.text.slice(1).replace(/^['"`]|['"`]$/g, '') : '%'}`);
    const last = host ?? user;
    return `${text.slice(0, user.start)}CURRENT_USER${text.slice(last.start + last.text.length)}`;
  }
}

declare module '../address.js' {
  interface ScratchMark {
    definers?: Definers;
  }
}
