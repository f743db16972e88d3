const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Milliseconds from `500ms`, `30s`, `10m` or `1h`. A bare number could be meant in any unit, so only 0 is one. */
export function parseDuration(value: unknown): number | undefined {
  if (value === 0 || value === '0') return 0;
  const [, amount, unit = ''] =
    /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(typeof value === 'string' ? value.trim() : '') ?? [];
  const factor = UNITS[unit];
  return factor === undefined ? undefined : Math.ceil(Number(amount) * factor);
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(1))} s`;
  const seconds = Math.round(ms / 1000);
  return `${Math.floor(seconds / 60)} min${seconds % 60 === 0 ? '' : ` ${seconds % 60} s`}`;
}
