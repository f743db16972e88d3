// Jest runs tests in a realm of their own, with its own Date, Error and Object. Node's built-in modules stay outside
// it, so `instanceof` does not recognise what they make. These checks hold across realms.
export { isDate, isPromise, isUint8Array } from 'node:util/types';

/** Whether a value is an object literal or an object without a prototype. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || (Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === 'Object');
}

/** The errors of better-sqlite3 are not native errors, so this goes by the properties. */
export function isError(value: unknown): value is Error {
  const { message, stack } = Object(value);
  return value instanceof Error || (typeof message === 'string' && typeof stack === 'string');
}
