// Reads from a query's plan which tables it scans. The server's counters cannot tell that on empty tables, where an
// UPDATE of one row may scan the table and an UPDATE of all rows may use an index.
import { ownStatements } from '../../../sql/own-statements.js';
import type { Statement } from '../../../sql/script.js';
import type { Query } from '../../../sql/values.js';
import type { Connection, QueryResult } from '../../connection.js';

interface Node {
  'Node Type': string;
  'Relation Name'?: string;
  'Index Name'?: string;
  'Index Cond'?: string;
  Schema?: string;
  Plans?: Node[];
}

const UNIQUE_INDEXES = `SELECT relname AS name, indnkeyatts AS width FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indisunique AND indrelid >= 16384`;

/**
 * Gives the tables that a query reads more of as they grow. A LIMIT bounds only a query that runs once. This needs an
 * open transaction.
 */
export async function scannedBy(
  connection: Connection,
  { parts, values, native }: Query,
  runs: 'once' | 'repeatedly',
): Promise<{ schema?: string; name: string }[]> {
  const explain = [`EXPLAIN (VERBOSE, FORMAT JSON) ${parts[0]}`, ...parts.slice(1)];
  let plan: unknown;
  await connection.administer(
    'SAVEPOINT milepost_plan; SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_mergejoin = off; SET LOCAL enable_hashjoin = off; SET LOCAL jit = off',
  );
  try {
    const [statement] = ownStatements([explain.join('?')], connection.dialect);
    const query = { parts: explain, values, native: native && { values: native.values } };
    const result = await connection.query(query, statement as Statement, 'rows');
    plan = ((result.native as QueryResult | undefined) ?? result).rows[0]?.['QUERY PLAN'];
  } finally {
    await connection.administer('ROLLBACK TO milepost_plan; RELEASE milepost_plan');
  }
  const widths = new Map(
    (await connection.select(UNIQUE_INDEXES)).rows.map(({ name, width }) => [name, Number(width)]),
  );
  const isLookUp = ({ 'Index Name': index, 'Index Cond': condition = '' }: Node): boolean => {
    const isRange = / >=? /.test(condition) && / <=? /.test(condition);
    return widths.has(index) && condition.split(' = ').length - 1 + Number(isRange) >= Number(widths.get(index));
  };
  const walk = (node: Node, isLimited: boolean): { schema?: string; name: string }[] => {
    const type = node['Node Type'];
    const name =
      type.endsWith('Scan') && type !== 'Tid Scan' && !isLimited && !isLookUp(node) ? node['Relation Name'] : undefined;
    const limitsBelow = (type === 'Limit' && runs === 'once') || (isLimited && !/Sort|Aggregate|Hash/.test(type));
    return [
      ...(name ? [{ schema: node.Schema, name }] : []),
      ...(node.Plans ?? []).flatMap((child) => walk(child, limitsBelow)),
    ];
  };
  const [{ Plan: root }] = (typeof plan === 'string' ? JSON.parse(plan) : plan) as [{ Plan: Node }];
  return walk(root, false);
}
