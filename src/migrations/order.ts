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

/** node-pg-migrate's order, for a folder with both of its kinds of stamp: milliseconds since 1970, and UTC to the millisecond. */
export const byTime: Order = (a, b) => {
  const time = ({ version }: Named): bigint => {
    const createdAt = version?.text.length === 17 ? createdAtOf(version, 'UTC') : undefined;
    return createdAt ? BigInt(createdAt.getTime()) : (version?.parts[0] ?? 0n);
  };
  return compare(time(a), time(b)) || compare(a.id, b.id);
};
