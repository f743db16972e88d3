import { createdAtOf, type Version } from './names.js';

export interface Named {
  id: string;
  version?: Version;
}

export type Order = (a: Named, b: Named) => number;

function compare<T extends string | bigint>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** By numeric version, then by name. */
export const byVersion: Order = (a, b) => {
  const left = a.version?.parts ?? [];
  const right = b.version?.parts ?? [];
  for (let i = 0; i < left.length || i < right.length; i++) {
    const order = compare(left[i] ?? 0n, right[i] ?? 0n);
    if (order !== 0) return order;
  }
  return compare(a.id, b.id);
};

function versionText({ id }: Named): string {
  return (id.split('_')[0] ?? '').replaceAll('-', '');
}

/** Diesel's and Prisma's order: the version as text. Histories with a mistyped stamp depend on it. */
export const byText: Order = (a, b) => compare(versionText(a), versionText(b)) || compare(a.id, b.id);

/**
 * node-pg-migrate's order, for a folder with both of its kinds of stamp: milliseconds since 1970, and UTC to the
 * millisecond.
 */
export const byTime: Order = (a, b) => {
  const time = ({ version }: Named): bigint => {
    const createdAt = version?.text.length === 17 ? createdAtOf(version, 'UTC') : undefined;
    return createdAt ? BigInt(createdAt.getTime()) : (version?.parts[0] ?? 0n);
  };
  return compare(time(a), time(b)) || compare(a.id, b.id);
};

const DATE_AND_TIME = /^(19|2\d)\d\d([-_.]?\d\d){2}[-_.T]?\d\d[_.]?\d\d([_.]?\d\d(\d{3})?)?$/;

/**
 * Whether a baseline leaves a migration to be run. Flyway reads the underscore in `B20240101_100002` as a dot, while
 * `20240101_100002-a` is one number. So two versions that are both a date and time are compared as times.
 */
export function comesAfterBaseline(migration: Named, baseline: Named): boolean {
  const [own, limit] = [migration, baseline].map(({ version }) =>
    version && DATE_AND_TIME.test(version.text) ? version.text.replace(/\D/g, '').padEnd(17, '0') : undefined,
  );
  if (own && limit) return own > limit;
  return byVersion({ id: '', version: migration.version }, { id: '', version: baseline.version }) > 0;
}
