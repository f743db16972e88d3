// The server checks a standard body (RETURN or BEGIN ATOMIC) when its routine is created. So such a routine can need
// the very table whose default, check or index calls it.
import { postgres } from '../../../sql/dialects/postgres.js';
import { tokensOf, unquote } from '../../../sql/tokens.js';
import type { Member } from '../../schema/creation-order.js';

type Routine = Exclude<Member, { kind: 'table' }>;

/** What comes before a routine's standard body, and whether that body calls a routine of the same name. */
function standardFormOf({ object: { sql, name } }: Routine): { head: string; callsItself: boolean } | undefined {
  if (!/\n(RETURN|BEGIN ATOMIC)\b/.test(sql)) return undefined;
  const tokens = tokensOf({ text: sql, rules: postgres.rules });
  const at = tokens.findIndex(({ key, start }) => (key === 'RETURN' || key === 'BEGIN') && sql[start - 1] === '\n');
  if (at < 0) return undefined;
  const callsItself = tokens.some((token, i) => i > at && unquote(token) === name && tokens[i + 1]?.key === '(');
  return { head: sql.slice(0, tokens[at]?.start), callsItself };
}

function replacing(routine: Routine): Routine {
  return { ...routine, object: { ...routine.object, sql: routine.object.sql.replace('CREATE', 'CREATE OR REPLACE') } };
}

/**
 * Gives a routine an empty body until all that it needs is there, and puts it before whatever needs it. `existing` has
 * the keys of what is in the database already.
 */
export function withRoutinesAhead(members: readonly Member[], existing: Iterable<string> = []): Member[] {
  const there = new Set(existing);
  const ordered: Member[] = [];
  const unfinished = new Set<Routine>();
  const byKey = new Map(members.map((member) => [member.key, member]));
  const placed = new Set<string>();
  const isReady = ({ object }: Member): boolean => object.dependsOn.every((key) => there.has(key) || !byKey.has(key));
  const formOf = (member: Member | undefined): ReturnType<typeof standardFormOf> =>
    member?.kind === 'routine' && !there.has(member.key) ? standardFormOf(member) : undefined;
  const place = (member: Member): void => {
    const form = formOf(member);
    if (member.kind === 'routine' && form && (form.callsItself || !isReady(member))) {
      ordered.push({ ...member, object: { ...member.object, sql: `${form.head}AS ''`, comment: undefined } });
      unfinished.add(member);
    } else ordered.push(member);
    placed.add(member.key);
    there.add(member.key);
    for (const routine of [...unfinished].filter(isReady)) {
      unfinished.delete(routine);
      ordered.push(replacing(routine));
    }
  };
  for (const member of members) {
    for (const needed of member.object.dependsOn.map((key) => byKey.get(key)))
      if (needed && formOf(needed)) place(needed);
    if (!placed.has(member.key)) place(member);
  }
  return ordered;
}
