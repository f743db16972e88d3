import { fromWallClock } from '../time/zone.js';

export const MODULE_EXTENSIONS = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'];

/** The start of an id, which gives a migration its place. */
export interface Version {
  /** `V`, `v` or nothing; for Flyway's undo files and baselines, `U` and `B`. */
  prefix: string;
  /** As written: `0042`, `20190101_120000`, `2018-01-14-171611`, `1.2.3`. */
  text: string;
  /** The numbers to compare. There are several only in Flyway's dotted versions. */
  parts: bigint[];
  /** What stands between the version and the title. */
  separator: string;
  title: string;
}

const FLYWAY = /^([VvUB])(\d+(?:[._]\d+)*)(?:(__)(.*))?$/s;
const STAMP_OR_NUMBER = /^([Vv]?)(\d{4}[-_]?\d\d[-_]?\d\d[-_T]\d{6}|\d+)(?:([-_. ]+)(.*))?$/s;
const STAMP = /^(19\d\d|2\d\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:(\d\d)(\d{3})?)?)?$/;
const EXTENSION = new RegExp(
  `(\\.(up|down))?\\.(${[...MODULE_EXTENSIONS, 'sql', 'php', 'go', 'java', 'kt'].join('|')})$`,
  'i',
);

export function parseVersion(id: string): Version | undefined {
  const flyway = FLYWAY.exec(id);
  const match = flyway ?? STAMP_OR_NUMBER.exec(id);
  if (!match) return undefined;
  const { 1: prefix = '', 2: text = '', 3: separator = '', 4: title = '' } = match;
  const parts = flyway ? text.split(/[._]/).map(BigInt) : [BigInt(text.replace(/\D/g, ''))];
  return { prefix, text, parts, separator, title };
}

export function isRepeatable(id: string): boolean {
  return id.startsWith('R__');
}

export function isFlywayName(id: string): boolean {
  return /^([VUB]\d[\d._]*|R)__/.test(id);
}

/** The id of a migration that is a file. One that is a folder has its whole name for an id, whatever that ends in. */
export function idOf(fileName: string): string {
  return fileName.replace(EXTENSION, '').normalize('NFC');
}

/** Whether a version is a time to the minute or better, and so names one migration whatever its title. */
export function isStamp(version: Version | undefined): version is Version {
  return version !== undefined && version.text.replace(/\D/g, '').replace(/^0+/, '').length >= 10;
}

/** The time in a version, if it is a date, a date and time, or seconds or milliseconds since 1970. */
export function createdAtOf(version: Version | undefined, timeZone: string): Date | undefined {
  const digits = version?.text.replace(/\D/g, '') ?? '';
  if (/^1\d{9}(\d{3})?$/.test(digits)) return new Date(Number(digits.padEnd(13, '0')));
  const [, year, month, day, hour = '00', minute = '00', second = '00', ms = '000'] = STAMP.exec(digits) ?? [];
  if (!year) return undefined;
  // Hand-written stamps often have a good date and an impossible time.
  return (
    fromWallClock(`${year}-${month}-${day} ${hour}:${minute}:${second}.${ms}`, timeZone) ??
    fromWallClock(`${year}-${month}-${day} 00:00:00`, timeZone)
  );
}

/** The name to show for a migration that gives none. */
export function nameFromId(id: string): string {
  const words = (parseVersion(id)?.title || id.replace(/^R__/, '')).replace(/[-_]+/g, ' ').trim();
  return words.charAt(0).toUpperCase() + words.slice(1);
}
