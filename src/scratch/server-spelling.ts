import type { Difference } from '../schema/compare.js';
import { canonical } from '../sql/canonical.js';
import { postgres } from '../sql/dialects/postgres.js';

const SQL_FORM = /\bAT TIME ZONE\b|\b(EXTRACT|SUBSTRING|TRIM|POSITION|OVERLAY)\(/;
const PART_OF_A_FORM = new Set(
  'at time zone timezone extract date_part substring trim btrim ltrim rtrim both leading trailing position overlay placing from for in text ( ) , :'.split(
    ' ',
  ),
);

function operandsOf(sql: string): string {
  const words = canonical(sql, postgres).split(' ');
  return words
    .map((word) => word.replaceAll("'", ''))
    .filter((word) => !PART_OF_A_FORM.has(word))
    .sort()
    .join(' ');
}

/**
 * Before 14, PostgreSQL stores `a AT TIME ZONE b` and its like as plain calls, which a newer server does not print in
 * that form again. This says whether two definitions have the same operands, and so may differ only in that.
 */
export function differsOnlyInCallForm({ expected, actual }: Difference): boolean {
  return (
    expected !== null &&
    actual !== null &&
    SQL_FORM.test(expected) !== SQL_FORM.test(actual) &&
    operandsOf(expected) === operandsOf(actual)
  );
}
