import { codeOf, messageOf } from '../../errors.js';
import { withinTime } from '../../time/within-time.js';
import { type Address, eachServerOf, serverOf, type TargetSession } from '../address.js';
import type { Client } from './driver.js';

type LogIn = (address: Address) => Promise<[Client, Address]>;

const STATE = `SELECT pg_catalog.pg_is_in_recovery() AS standby,
  pg_catalog.current_setting('transaction_read_only') = 'on' AS read_only`;
const NO_SUCH_DATABASE = '3D000';
/** The failures after which the next host is tried. As in libpq, a server that refuses the login ends the search. */
const UNREACHABLE = /^(E(CONN\w+|NOENT|ACCES|NOTFOUND|AI_\w+|TIMEDOUT|PIPE|HOST\w+|NET\w+|ADDRNOTAVAIL)|57P03)$/;

function isUnreachable(error: unknown): boolean {
  return codeOf(error) ? UNREACHABLE.test(codeOf(error)) : /terminated|timeout expired/.test(messageOf(error));
}

/** Says why a server is not what target_session_attrs asks for, or gives undefined if it is. */
async function mismatchOf(client: Client, wanted: TargetSession, limitMs: number): Promise<string | undefined> {
  if (wanted === 'any') return undefined;
  const { standby, read_only } = (await withinTime(client.query(STATE), limitMs, 'timeout expired')).rows[0];
  if (wanted === 'read-write') return read_only ? 'it is read-only' : undefined;
  if (wanted === 'read-only') return read_only ? undefined : 'it is not read-only';
  if (wanted.endsWith('primary')) return standby ? 'it is a standby' : undefined;
  return standby ? undefined : 'it is not a standby';
}

/** Gives the connection if the server is of the wanted kind, and otherwise the reason why it is not. */
async function tryHost(address: Address, wanted: TargetSession, logIn: LogIn): Promise<[Client, Address] | string> {
  const [client, reached] = await logIn(address);
  let mismatch: string | undefined = 'it gave no answer';
  try {
    mismatch = await mismatchOf(client, wanted, address.connectTimeoutMs);
    return mismatch ?? [client, reached];
  } finally {
    if (mismatch) await client.end();
  }
}

/** A standby gets a new database a moment after its primary, and must not end the search for that primary. */
async function isStandby(address: Address, logIn: LogIn): Promise<boolean> {
  const found = await tryHost({ ...address, database: 'postgres' }, 'standby', logIn).catch(messageOf);
  if (typeof found !== 'string') await found[0].end();
  return typeof found !== 'string';
}

function shuffled<T>(items: readonly T[]): T[] {
  const left = [...items];
  return items.flatMap(() => left.splice(Math.floor(Math.random() * left.length), 1));
}

/** Connects to the first of an address's hosts that answers and is of the wanted kind. */
export async function chooseHost(address: Address, logIn: LogIn): Promise<[Client, Address]> {
  const { targetSession = 'any', shuffleEndpoints } = address;
  // Further connections go to the chosen server, even if a migration makes its sessions read-only.
  const servers = eachServerOf({ ...address, targetSession: undefined });
  const wantsPrimary = targetSession === 'read-write' || targetSession.endsWith('primary');
  const passes: TargetSession[] = targetSession.startsWith('prefer-') ? [targetSession, 'any'] : [targetSession];
  let reasons: string[] = [];
  for (const wanted of passes) {
    reasons = [];
    for (const one of shuffleEndpoints ? shuffled(servers) : servers) {
      const found = await tryHost(one, wanted, logIn).catch(async (error) => {
        if (isUnreachable(error)) return messageOf(error);
        if (wantsPrimary && codeOf(error) === NO_SUCH_DATABASE && (await isStandby(one, logIn)))
          return 'it is a standby';
        throw error;
      });
      if (typeof found !== 'string') return found;
      reasons.push(`${serverOf(one)}: ${found}`);
    }
  }
  const headline = passes.includes('any') ? 'no host answers.' : `no host fits target_session_attrs=${targetSession}.`;
  throw Object.assign(new Error([headline, ...reasons].join('\n')), { code: 'NO_SUITABLE_HOST' });
}
