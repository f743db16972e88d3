// Joins what the proofs say of one migration, so that one cause gives one finding.
import type { Config } from '../config/settings.js';
import { accepts } from '../migrations/allow-marks.js';
import type { Migration } from '../migrations/migration.js';
import type { Sighting } from '../rehearse/rehearsal.js';
import type { RowChange } from '../sample-rows/row-changes.js';
import { isTableKind } from '../sql/statements/objects.js';
import { operationOf } from '../sql/statements/read.js';
import { mentionsName } from '../sql/tokens.js';
import type { Verdict } from '../verify/verdict.js';
import type { OnRows } from '../verify/verify-rows.js';
import { type CheckFinding, graded } from './finding.js';
import { blockingFindings, isGuess, type Linted, linted, statementsOf } from './statement-findings.js';
import { namesTable, verdictFaults } from './verdict-faults.js';

/** What is known of one judged migration. */
export interface Evidence {
  migration: Migration;
  upFile: string;
  /** Undefined if it did not run. */
  sightings?: Sighting[];
  /** A repeatable migration has one only if it fails. */
  verdict?: Verdict;
  onRows?: OnRows;
}

const LOSES_DATA = ['drop-table', 'drop-column', 'truncate', 'missing-where'];

/** Whether a hit of lint is about this very loss. */
function isAbout({ rule, statement }: Linted, { table, column }: RowChange): boolean {
  const operation = operationOf(statement);
  // The drop of a schema or a type does not name the tables and columns that go with it.
  if (operation.kind === 'drop' && !isTableKind(operation.object)) return LOSES_DATA.includes(rule);
  if (!LOSES_DATA.includes(rule) || !namesTable(statement.text, table)) return false;
  const isAboutColumns = rule === 'drop-column' || statement.verb === 'UPDATE';
  return !isAboutColumns || (column !== undefined && mentionsName(statement.text, column));
}

export function migrationFindings(
  { migration, upFile, sightings, verdict, onRows }: Evidence,
  config: Config,
): CheckFinding[] {
  const ran = statementsOf(migration, sightings, onRows?.statements);
  const hits = linted(migration, ran, config);
  const explaining = hits.filter(
    ({ rule, statement, finding }) =>
      finding?.severity === 'error' || (rule === 'truncate' && accepts(migration, rule, statement)),
  );
  const isExplained = (change: RowChange): boolean => explaining.some((hit) => isAbout(hit, change));
  const dropped = (onRows?.dropped ?? []).filter((change) => !hits.some((hit) => isAbout(hit, change)));
  const proven = (verdict ? verdictFaults(migration, verdict, { ran, upFile, dropped }, isExplained) : []).flatMap(
    (fault) => graded(fault, config),
  );
  /** The failure that a new required column has caused, on an empty table or on rows. */
  const failureOf = ({ rule, statement, finding }: Linted): CheckFinding | undefined => {
    if (rule !== 'not-null-without-default' || !finding?.line) return undefined;
    const [first, last] = [finding.line, finding.line + statement.text.split('\n').length - 1];
    return proven.find(
      (each) =>
        /^(up-failed|fails-on-rows)$/.test(each.rule) && Number(each.line) >= first && Number(each.line) <= last,
    );
  };
  const isWatched = sightings !== undefined && verdict?.result !== 'up-failed';
  const read = hits.filter((hit) => !(isWatched && isGuess(hit)));
  // Lint names the cause of such a failure on rows, and so stands for it if it is as severe.
  const standsFor = (hit: Linted): boolean =>
    failureOf(hit)?.rule === 'fails-on-rows' && hit.finding?.severity === 'error';
  const repeated = read.filter(standsFor).map(failureOf);
  const all = [
    ...read.filter((hit) => !failureOf(hit) || standsFor(hit)).flatMap(({ finding }) => finding ?? []),
    ...(isWatched ? sightings.flatMap((each) => blockingFindings(migration, each, hits, config)) : []),
    ...proven.filter((each) => !repeated.includes(each)),
  ];
  // Code may send the same query many times.
  const distinct = new Map(all.map((each) => [JSON.stringify(each), each]));
  return [...distinct.values()].sort(
    (a, b) => Number(a.file !== upFile) - Number(b.file !== upFile) || Number(a.line) - Number(b.line),
  );
}
