import { wallClock } from '../time/zone.js';
import type { Folder } from './folder.js';
import { createdAtOf, parseVersion, type Version } from './names.js';
import { byText, byTime, byVersion } from './order.js';

const OWN_STYLE = parseVersion('20190101_120000-x') as Version;

/** Writes digits in the pattern of `text`: its dashes and underscores stay where they are. */
function inPattern(text: string, digits: string): string {
  let next = 0;
  return text.replace(/\d/g, () => digits[next++] ?? '0');
}

function stampLike({ text }: Version, at: Date, timeZone: string): string {
  const digits = text.replace(/\D/g, '');
  if (/^1\d{9}(\d{3})?$/.test(digits)) return String(at.getTime()).slice(0, digits.length);
  return inPattern(text, wallClock(at, timeZone).replace(/\D/g, '') + String(at.getUTCMilliseconds()).padStart(3, '0'));
}

function incremented({ text, parts }: Version): string {
  if (parts.length > 1) return text.replace(/\d+$/, (last) => String(BigInt(last) + 1n).padStart(last.length, '0'));
  const next = String((parts[0] ?? 0n) + 1n);
  return /^\d+$/.test(text) ? next.padStart(text.length, '0') : inPattern(text, next);
}

/**
 * Versions to try, best first. The later ones serve when the clock is behind the last file, or folders sort as text.
 */
function candidates(last: Version, now: Date, timeZone: string): string[] {
  const createdAt = createdAtOf(last, timeZone);
  const fallbacks = [incremented(last), `${last.text}1`];
  if (!createdAt)
    return /^0{14}$/.test(last.text)
      ? [stampLike(parseVersion('2019-01-01-120000') as Version, now, timeZone)]
      : fallbacks;
  return [
    stampLike(last, now, timeZone),
    stampLike(last, new Date(createdAt.getTime() + 1000), timeZone),
    ...fallbacks,
  ];
}

/** The start of a new id, in the style of the folder's last migration and sorting after it; undefined if none can. */
export function nextVersion(
  { migrations, baselines, ownBaselines, order }: Folder,
  now: Date,
  timeZone: string,
): Version | undefined {
  // In a journal, the last migration need not have the highest version.
  const newest = (
    order === byText
      ? [...migrations, ...ownBaselines].sort(order)
      : [...migrations, ...baselines, ...ownBaselines].sort(order === byTime ? order : byVersion)
  ).at(-1);
  const last =
    newest?.version?.prefix === 'B' ? { id: newest.id, version: { ...newest.version, prefix: 'V' } } : newest;
  const style = last?.version ?? OWN_STYLE;
  const separator = style.separator || '_';
  const texts = last?.version ? candidates(style, now, timeZone) : [stampLike(style, now, timeZone)];
  return texts
    .map((text) => parseVersion(`${style.prefix}${text}${separator}`) as Version)
    .find((version) => {
      // The version alone must decide, whatever the titles are.
      const bare = (named: Version): { id: string; version: Version } => ({
        id: named.prefix + named.text,
        version: named,
      });
      return !last || order(bare(version), last.version ? bare(last.version) : last) > 0;
    });
}
