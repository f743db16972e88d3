// A test database's name says all that is needed to clear it, and ends in a check that shows it to be ours.
import { hash, randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { codeOf } from '../errors.js';

/** MySQL's users are granted the databases that start with this. */
const PREFIX = 'milepost_scratch_';
const NAME = /^(milepost_scratch_(test|template)_(\w+))_([\da-f]{6})$/;
const HOUR = 3_600_000;

export function digest(value: unknown, length: number): string {
  return hash('sha256', JSON.stringify(value)).slice(0, length);
}

function checked(kind: string, parts: readonly string[]): string {
  const name = `${PREFIX}${kind}_${parts.join('_')}`;
  return `${name}_${digest(name, 6)}`;
}

export function testName(now = Date.now()): string {
  const made = Math.floor(now / 1000).toString(36);
  return checked('test', [made, digest(hostname(), 6), process.pid.toString(36), randomBytes(4).toString('hex')]);
}

function shortDigest(value: unknown, length: number): string {
  return BigInt(`0x${digest(value, 32)}`)
    .toString(36)
    .slice(-length);
}

/**
 * Stands for all that has gone into a template: two characters for each of up to four parts, which show later which
 * part has changed, and eight for the whole.
 */
export function contentOf(parts: readonly unknown[]): string {
  return parts.map((part) => shortDigest(part, 2)).join('') + shortDigest(parts, 8);
}

/** The indexes of the parts in which a template differs from an earlier one of its family, if there is one. */
export function changedParts(template: string, existing: readonly string[]): number[] | undefined {
  const fieldsOf = (name: string): string[] => NAME.exec(name)?.[3]?.split('_') ?? [];
  const [family, content = ''] = fieldsOf(template);
  const earlier = existing.map(fieldsOf).find(([other]) => other === family)?.[1];
  if (earlier === undefined) return undefined;
  return [0, 1, 2, 3].filter((i) => !earlier.startsWith(content.slice(2 * i, 2 * i + 2), 2 * i));
}

/** Whether a text, such as a URL, has the name of a test database in it. */
export function namesTestDatabase(text: string): boolean {
  return text.includes(`${PREFIX}test_`);
}

/** `family` stands for a project and its settings, and `content` for all that has gone into the template. */
export function templateName(family: string, content: string, now = Date.now()): string {
  return checked('template', [family, content, periodOf(now).toString(36)]);
}

/** A template is built again each week, so that one of an earlier week is known to be out of use. */
function periodOf(time: number): number {
  return Math.floor(time / (7 * 24 * HOUR));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/** Whether a database is one of ours that nobody can still count on. `current` is the template that is in use. */
export function isLeftover(name: string, current: string, now = Date.now()): boolean {
  const [, body, kind, rest = '', check] = NAME.exec(name) ?? [];
  if (!body || digest(body, 6) !== check || name === current) return false;
  const [first = '', second, third = ''] = rest.split('_');
  if (kind === 'template')
    return current.includes(`_template_${first}_`) || Number.parseInt(third, 36) < periodOf(now) - 1;
  const age = now - Number.parseInt(first, 36) * 1000;
  // The process that asked for it may have handed its URL to another, and ended.
  return age > 24 * HOUR && !(second === digest(hostname(), 6) && isRunning(Number.parseInt(third, 36)));
}
