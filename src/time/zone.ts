const DAY = 86_400_000;
const OFFSET = /([+-])(\d\d?):(\d\d)(?::(\d\d))?$/;
const formats = new Map<string, Intl.DateTimeFormat>();

function formatFor(timeZone: string): Intl.DateTimeFormat {
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  formats.set(timeZone, format);
  return format;
}

export function isTimeZone(name: string): boolean {
  try {
    return name === 'UTC' || Boolean(formatFor(name));
  } catch {
    return false;
  }
}

function offsetAt(instant: number, timeZone: string): number {
  // Intl takes tens of milliseconds to start, which the default zone is spared.
  if (timeZone === 'UTC') return 0;
  const offset = OFFSET.exec(timeZone) ?? OFFSET.exec(formatFor(timeZone).format(instant));
  const [, sign, hours, minutes, seconds] = offset ?? [];
  if (!sign) return 0;
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds ?? 0));
}

/** What a clock in the zone shows at an instant: `2026-03-01 10:15:00`. */
export function wallClock(instant: Date, timeZone: string): string {
  const shifted = new Date(instant.getTime() + offsetAt(instant.getTime(), timeZone));
  return shifted.toISOString().slice(0, 19).replace('T', ' ');
}

/** The instant at which a clock in the zone shows `2026-03-01 10:15:00[.123]`; undefined if there is no such date. */
export function fromWallClock(text: string, timeZone: string): Date | undefined {
  const iso = text.replace(' ', 'T');
  const asUtc = Date.parse(`${iso}Z`);
  if (Number.isNaN(asUtc) || new Date(asUtc).toISOString().slice(0, 19) !== iso.slice(0, 19)) return undefined;
  const [before, after] = [offsetAt(asUtc - DAY, timeZone), offsetAt(asUtc + DAY, timeZone)];
  const fits = (offset: number): boolean => offsetAt(asUtc - offset, timeZone) === offset;
  return new Date(asUtc - (before === after || fits(before) || !fits(after) ? before : after));
}
