// Tries a script in the sandbox as it is written, and notes what each statement does.

import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import { mentionsName, shapeOf, TokenReader, tokensOf } from '../../../sql/tokens.js';
import { controlsTransaction } from '../../../sql/transactions.js';
import type { Connection } from '../../connection.js';
import {
  cannotJudge,
  DOES,
  IN_BATCHES,
  IN_NEW_COLUMN,
  type OnlineRequest,
  type OnlineScript,
  type Refusal,
  type Work,
} from '../../schema/live-changes.js';
import type { Named } from '../../schema/model.js';
import { childrenReached, doubtfulFunction } from './hidden-work.js';
import { onlyInserts, QUERY_VERBS, scannedBy } from './plans.js';
import type { Fact, Sandbox } from './sandbox.js';
import { type Alteration, alterationOf, type IndexBuild, indexBuildOf } from './statements.js';

export interface Finding {
  statement: Statement;
  alteration?: Alteration;
  build?: IndexBuild;
  /** The oid of the copy that it changes. */
  target?: string;
  /** What it would do to a large table under a lock that stops writes. */
  heavy?: { table: string; work: Work };
  before: Fact[];
  after: Fact[];
  /** The oids of the copies that are partitioned. */
  partitioned: string[];
  refusal?: Refusal;
}

/** Which tables count for one script. */
export interface Scene {
  sandbox: Sandbox;
  request: OnlineRequest;
  existing: ReadonlySet<string>;
  isLarge(oid: string | undefined): Promise<boolean>;
}

const SETS_PATH = /\bsearch_path\b|^SET\s+(SESSION\s+|LOCAL\s+)?(SCHEMA|ROLE)\b/i;
const LOCKS_TABLE =
  /^(LOCK|TRUNCATE|DROP TABLE|(CREATE( OR REPLACE)?( CONSTRAINT)?|ALTER|DROP) (TRIGGER|POLICY|RULE)|CREATE .*\b(REFERENCES|PARTITION OF))\b/;
/** Statements that work through whole tables, with what to do instead. */
const WITHOUT_FORM: [RegExp, Work, string][] = [
  [/^(CLUSTER|VACUUM .*\bFULL)\b/, 'rewrite', 'Use pg_repack, or run it at a quiet time.'],
  [
    /^REFRESH MATERIALIZED VIEW (?!CONCURRENTLY)(?!.* NO DATA)/,
    'rewrite',
    'Give the view a unique index, and refresh it CONCURRENTLY.',
  ],
  [
    /^ALTER (TABLE|INDEX|MATERIALIZED VIEW) .*\bSET (TABLESPACE|LOGGED|UNLOGGED)\b/,
    'rewrite',
    'Run it at a quiet time.',
  ],
];

async function firstLarge(tables: readonly Named[], { isLarge }: OnlineRequest): Promise<Named | undefined> {
  for (const table of tables) if (await isLarge(table)) return table;
  return undefined;
}

async function usersOfDomain(connection: Connection, statement: Statement): Promise<Named[]> {
  const reader = TokenReader.of(statement);
  if (!reader.take('ALTER DOMAIN')) return [];
  const { name } = reader.name();
  if (!reader.take('ADD', 'SET NOT NULL', 'VALIDATE') || reader.seek('NOT VALID')) return [];
  const { rows } =
    await connection.select(`SELECT DISTINCT nullif(n.nspname, current_schema()) AS schema, c.relname AS name
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid JOIN pg_class c ON c.oid = attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE t.typname = ${connection.dialect.quoteText(name)} AND c.relkind = 'r' AND c.relpersistence <> 't'`);
  return rows.map((row) => ({ schema: (row.schema as string | null) ?? undefined, name: String(row.name) }));
}

/** Judges what the sandbox cannot try. */
async function refusalByText(
  statement: Statement,
  shape: string,
  { request, sandbox }: Scene,
  facts: readonly Fact[],
): Promise<Refusal | undefined> {
  const { text } = statement;
  const [, work, remedy = ''] = WITHOUT_FORM.find(([pattern]) => pattern.test(shape)) ?? [];
  const ofIndexes = facts
    .filter(({ name }) => shape.startsWith('ALTER INDEX') && mentionsName(text, name))
    .flatMap(({ table }) => sandbox.originals.get(table)?.named ?? []);
  const named = [...request.tables.filter(({ name }) => mentionsName(text, name)), ...ofIndexes];
  const isOfAll = /^(CLUSTER( VERBOSE)?|VACUUM( \( .* \)|( FULL| FREEZE| VERBOSE| ANALYZE)+)|ALTER \w+ ALL .*)$/.test(
    shape,
  );
  const table = work && (await firstLarge(isOfAll ? request.tables : named, request));
  if (work && table) return { statement, reason: `${DOES[work]} ${table.name}, and blocks it meanwhile`, remedy };
  const called = await doubtfulFunction(request.connection, statement);
  if (called) return cannotJudge(statement, `the function ${called} may change a table`);
  const user = await firstLarge(await usersOfDomain(request.connection, statement), request);
  return (
    user && {
      statement,
      reason: `scans ${user.name}, and blocks writes to it meanwhile`,
      remedy: 'Add the constraint NOT VALID, or put a check on the table instead.',
    }
  );
}

async function scannedLarge(statement: Statement, { sandbox, request, isLarge }: Scene): Promise<string | undefined> {
  const isFilling = statement.verb === 'CREATE';
  const tokens = tokensOf(statement);
  const named = [...sandbox.relations.values()].filter(({ name }) => mentionsName(statement.text, name));
  if (
    isFilling &&
    !/^CREATE (\w+ )?(TABLE|MATERIALIZED VIEW) .*\bAS (\( )?(SELECT|WITH|TABLE)\b(?!.* NO DATA$)/.test(shapeOf(tokens))
  )
    return undefined;
  const planned = isFilling
    ? undefined
    : await scannedBy(request.connection, { parts: [sandbox.redirect(statement.text)], values: [] }, 'count').catch(
        () => undefined,
      );
  for (const { schema, name } of planned ?? named.map((each) => ({ schema: 'pg_temp', name: each.name }))) {
    const isCopy = schema?.startsWith('pg_temp');
    if (
      await (isCopy
        ? isLarge(sandbox.find({ name }))
        : request.isLarge({ schema: schema === sandbox.ownSchema ? undefined : schema, name }))
    )
      return name;
  }
  return (await firstLarge(await childrenReached(request.connection, statement), request))?.name;
}

/** Gives the first work on a large table, a rewrite before any other. */
export async function heavyIn(work: ReadonlyMap<string, Work>, { sandbox, isLarge }: Scene): Promise<Finding['heavy']> {
  for (const [oid, kind] of [...work].sort(([, a], [, b]) => Number(b === 'rewrite') - Number(a === 'rewrite'))) {
    // Each partition may be small where all of them together are not.
    for (let each = sandbox.relations.get(oid); each; each = sandbox.relations.get(each.parent ?? ''))
      if ((each.oid === oid || work.size > 1) && (await isLarge(each.oid))) return { table: each.name, work: kind };
  }
  return undefined;
}

export async function survey(script: OnlineScript, scene: Scene): Promise<Finding[]> {
  const { sandbox, existing } = scene;
  const findings: Finding[] = [];
  let facts = await sandbox.facts();
  let [isHeld, inOwnTransaction] = [false, false];
  let hasNewPath = script.statements.slice(0, script.done).some(({ text }) => SETS_PATH.test(text));
  for (const statement of script.statements.slice(0, script.done))
    if (statement.effect === 'session' && sandbox.formOf(statement.text)) await sandbox.attempt(statement.text);
  for (const statement of script.statements.slice(script.done)) {
    const { verb, text, effect } = statement;
    const [alteration, build] = [alterationOf(statement), indexBuildOf(statement)];
    const table = (alteration ?? build)?.table;
    const finding: Finding = {
      statement,
      alteration,
      build,
      target: table && sandbox.find(table),
      before: facts,
      after: facts,
      partitioned: [],
    };
    findings.push(finding);
    if (controlsTransaction(statement)) inOwnTransaction = effect === 'begin';
    isHeld &&= script.isOneTransaction || inOwnTransaction;
    if (onlyInserts(statement)) continue;
    const shape = shapeOf(tokensOf(statement, 400));
    const isAllowed = script.isAllowed(statement);
    const namesExisting = [...sandbox.relations.values()].some(
      ({ oid, name }) => existing.has(oid) && mentionsName(text, name),
    );
    hasNewPath ||= SETS_PATH.test(text) && /^(SET|SELECT)$/.test(verb);
    const namesakes = scene.request.tables.filter(({ name }) => name === table?.name);
    // A table that has no copy, or whose name may mean another table than its copy's, cannot be tried.
    const untried = namesakes.filter(({ schema = sandbox.ownSchema }) =>
      table?.schema === undefined
        ? hasNewPath && namesakes.length > 1
        : !finding.target && (schema === table.schema || sandbox.hasMovedTables),
    );
    sandbox.hasMovedTables ||= /^ALTER (TABLE .* SET SCHEMA|SCHEMA \S+ RENAME)\b/.test(shape);
    const form = table && !finding.target ? undefined : sandbox.formOf(text);
    const outcome = form === undefined ? undefined : await sandbox.attempt(form);
    if (outcome) finding.after = facts = await sandbox.facts();
    finding.partitioned = [...sandbox.relations.values()].filter(({ kind }) => kind === 'p').map(({ oid }) => oid);
    const isGentle =
      build?.isConcurrent || alteration?.actions.every((action) => action.isGentle && !/^ATTACH/i.test(action.text));
    const wasHeld = isHeld;
    const dropsIndex =
      shape.startsWith('DROP INDEX') &&
      finding.before.some((fact) => existing.has(fact.table) && !facts.some(({ oid }) => oid === fact.oid));
    isHeld ||= dropsIndex || (namesExisting && (table ? !isGentle : LOCKS_TABLE.test(shape)));
    if (isAllowed) continue;
    finding.refusal = await refusalByText(statement, shape, scene, finding.before);
    if (finding.refusal) continue;
    const mayWork = !alteration?.actions.every(({ isQuick }) => isQuick) && !isGentle;
    if (isOpaque(statement) || verb === 'EXECUTE')
      finding.refusal = cannotJudge(statement, 'what it runs is not known before it does');
    else if (mayWork && (await firstLarge(untried, scene.request)))
      finding.refusal = {
        ...cannotJudge(statement, `it is not clear which table ${table?.name} is at that point`),
        remedy: "Give the table's schema, and commit this migration in a run of its own.",
      };
    else if (typeof outcome === 'string' && mayWork && (await scene.isLarge(finding.target)))
      finding.refusal = {
        ...cannotJudge(statement, `on an empty copy of the table it fails with: ${outcome}`),
        remedy: 'Correct it. If it needs an earlier migration of this run, commit that one first.',
      };
    else if (outcome instanceof Map && (!isGentle || wasHeld) && !build?.isConcurrent)
      finding.heavy = await heavyIn(outcome, scene);
    const scanned =
      wasHeld && !finding.heavy && (QUERY_VERBS.includes(verb) || verb === 'CREATE')
        ? await scannedLarge(statement, scene)
        : undefined;
    if (scanned)
      finding.refusal ??= {
        statement,
        reason: `scans ${scanned} while an earlier statement's lock blocks writes`,
        remedy: IN_BATCHES,
      };
    if (finding.heavy?.work === 'rewrite')
      finding.refusal = {
        statement,
        reason: `rewrites ${finding.heavy.table}, and blocks reads and writes meanwhile`,
        remedy: IN_NEW_COLUMN,
      };
  }
  return findings;
}
