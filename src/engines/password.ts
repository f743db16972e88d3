import { MilepostError, messageOf } from '../errors.js';
import { withinTime } from '../time/within-time.js';
import type { Address, PasswordFunction, PasswordRequest } from './address.js';

/** Wraps the user's function, so that the passwords it gives are remembered only as long as one command's settings. */
export function passwordFunction(ask: (request: PasswordRequest) => unknown): PasswordFunction {
  return Object.assign(async (request: PasswordRequest) => ask(request), { issued: new Set<string>() });
}

/** The password for one new connection. */
export async function passwordOf(address: Address): Promise<string | undefined> {
  const { password, host, port, socket, user, database } = address;
  if (typeof password !== 'function') return password;
  const asked = password({ host, port, socket, user, database });
  const given = await withinTime(asked, address.connectTimeoutMs, 'it gave no answer within connectTimeout').catch(
    (cause) => {
      throw new MilepostError('CONNECTION_FAILED', `The password function failed: ${messageOf(cause)}`, { cause });
    },
  );
  if (typeof given !== 'string') {
    const kind = given === undefined || given === null ? 'nothing' : `a value of type ${typeof given}`;
    throw new MilepostError('SETTINGS', `The password function must return a string, but it returned ${kind}.`);
  }
  password.issued.add(given);
  return given || undefined;
}
