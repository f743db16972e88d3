import { randomBytes } from 'node:crypto';
import { messageOf } from '../../../errors.js';
import { type Assignment, assignmentsOf } from '../../../sql/dialects/mysql-set.js';
import { isOpaque } from '../../../sql/opaque.js';
import type { Statement } from '../../../sql/script.js';
import { tableChanges } from '../../../sql/table-changes.js';
import { type Part, standalone } from '../../parts.js';
import {
  cannotJudge,
  IN_BATCHES,
  IN_NEW_COLUMN,
  type OnlineForm,
  type OnlineRequest,
  type OnlineScript,
  type Refusal,
} from '../../schema/live-changes.js';
import { Probes } from './probes.js';
import {
  type Alteration,
  alterationOf,
  checkedBy,
  isOnlyNominal,
  isRefusedForm,
  lockedBy,
  movesRows,
} from './statements.js';
import { partitionMethod, uniqueKeys } from './tables.js';
import { obstacleInKeys, obstacleInTable, obstacleInText, readTable, TOOL } from './tool-limits.js';

interface Scene {
  request: OnlineRequest;
  probes: Probes;
  /**
   * The live name of each table that exists at this point of the run. It is undefined for one that the run has made.
   */
  tables: Map<string, string | undefined>;
  keys: Map<string, string[][]>;
}

const SETS_CHECKS =
  /^\W*(\d+\s*)?SET\s+(SESSION\s+|@@(session\.)?)?(foreign_key_checks|sql_mode)\s*=\s*('[^']*'|\w+)\W*$/i;

/** A setting such as the time zone changes what becomes of a value. */
function setsSession(statement: Statement): boolean {
  const matters = ({ scope, name }: Assignment): boolean => scope !== 'user' && !/_checks$/i.test(name);
  return statement.verb === 'SET' && assignmentsOf(statement).some(matters);
}

function withoutTool(statement: Statement, { table }: Alteration, said: string, obstacle: string | undefined): Refusal {
  const why = /Reason: (.*?)\. Try/.exec(said)?.[1];
  const forKeys = /foreign key/i.test(said)
    ? 'If you are sure of the rows, put SET foreign_key_checks = 0 before it. '
    : '';
  return {
    statement,
    reason: `copies or checks ${table.name}, and blocks writes to it meanwhile${why ? `: ${why}` : ''}`,
    remedy: obstacle
      ? `${TOOL} is not used, since ${obstacle}. ${forKeys}${IN_NEW_COLUMN}`
      : `${forKeys}Set \`online: { tool: '${TOOL}' }\` to make the change on a copy. Or: ${IN_NEW_COLUMN}`,
  };
}

/** `said` is the server's refusal of LOCK=NONE. */
async function throughTool(
  statement: Statement,
  alteration: Alteration,
  said: string,
  { connection, hasTool }: OnlineRequest,
  liveName: string,
): Promise<Part[] | Refusal> {
  const obstacle = hasTool ? (obstacleInText(alteration) ?? (await obstacleInTable(connection, liveName))) : undefined;
  if (!hasTool || obstacle) return withoutTool(statement, alteration, said, obstacle);
  const aside = `_milepost_old_${randomBytes(4).toString('hex')}`;
  const alter = alteration.actions
    .filter(({ shape }) => !shape.startsWith('ALGORITHM'))
    .map(({ text }) => text)
    .join(', ');
  return [
    { kind: 'copy', copy: { table: alteration.table.name, alter, aside } },
    standalone(`DROP TABLE IF EXISTS ${aside}`),
  ];
}

/**
 * Tries the change on an empty copy. Gives the server's refusal of LOCK=NONE, with any obstacle to the tool in its
 * keys.
 */
async function probe(
  alteration: Alteration,
  { probes, tables, request }: Scene,
): Promise<{ said?: string; obstacle?: string }> {
  const { table, actions, partitioning } = alteration;
  const name = await probes.of(table.name, tables.get(table.name));
  // These would reach a real table.
  const isTriable =
    name !== undefined &&
    !actions.some(({ shape }) => /^RENAME (?!COLUMN|INDEX|KEY)|\bWITH TABLE\b|^CONVERT (TABLE|PARTITION)/.test(shape));
  const moves = partitioning && movesRows(alteration, await partitionMethod(probes.connection, name ?? table.name));
  if (!isTriable) return { said: moves ? '' : undefined };
  const refusal = partitioning ? undefined : await probes.attempt(alteration.with(['LOCK=NONE'], name));
  if (!partitioning && !isRefusedForm(refusal)) return {};
  const old = request.hasTool ? await readTable(probes.connection, name) : undefined;
  if (!actions.some(({ shape }) => /\bREFERENCES\b/.test(shape))) await probes.attempt(alteration.with([], name));
  const next = old && (await readTable(probes.connection, name));
  return { said: refusal?.message ?? (moves ? '' : undefined), obstacle: old && next && obstacleInKeys(old, next) };
}

async function formOf({ statements, done, isAllowed }: OnlineScript, scene: Scene): Promise<OnlineForm> {
  const { request, probes, tables, keys } = scene;
  const form: OnlineForm = { substitutions: [], refusals: [], isSplit: false };
  const existing = new Set(tables.keys());
  const isLarge = async (name: string): Promise<boolean> => {
    return existing.has(name) && request.isLarge({ name: tables.get(name) ?? name });
  };
  // A database that is built from nothing has no large table.
  const mayMeetLargeTable = request.tables.length > 0 || (existing.size > 0 && (await request.isLarge()));
  let isLocked = false;
  for (const [i, statement] of statements.entries()) {
    const { verb, text } = statement;
    if (SETS_CHECKS.test(text)) await probes.set(text);
    if (i < done) continue;
    if (verb === 'LOCK' || verb === 'UNLOCK') isLocked = verb === 'LOCK';
    const alteration = alterationOf(statement);
    const refuse = (refusal: Refusal): unknown => isAllowed(statement) || form.refusals.push(refusal);
    const isElsewhere =
      alteration?.table.schema !== undefined && alteration.table.schema !== request.connection.address.database;
    if (verb === 'USE' || isElsewhere) refuse(cannotJudge(statement, 'it is about another database'));
    else if (alteration && !isOnlyNominal(alteration) && (await isLarge(alteration.table.name))) {
      const { said, obstacle } = await probe(alteration, scene);
      const hasSettings = request.hasTool && statements.slice(0, i).some(setsSession);
      const otherForm = async (words: string, live: string): Promise<Part[] | Refusal> =>
        hasSettings
          ? withoutTool(statement, alteration, words, "its connection would lack this migration's SET")
          : throughTool(statement, alteration, words, request, live);
      const other =
        said === undefined || isAllowed(statement)
          ? undefined
          : obstacle
            ? withoutTool(statement, alteration, said, obstacle)
            : await otherForm(said, tables.get(alteration.table.name) ?? '');
      const asksForInstant =
        alteration.actions.some(({ shape }) => /^ALGORITHM (= )?INSTANT/.test(shape)) &&
        request.connection.product !== 'MariaDB';
      if (isLocked)
        refuse({
          statement,
          reason: `changes ${alteration.table.name} under LOCK TABLES`,
          remedy: 'Leave the lock out.',
        });
      else if (Array.isArray(other)) form.substitutions.push({ first: i, last: i, parts: other });
      else if (other) refuse(other);
      else if (!isAllowed(statement) && !alteration.partitioning && !asksForInstant) {
        // The live table may have a past that its copy lacks.
        const otherwise = async (error: unknown): Promise<Part[] | Refusal | undefined> =>
          isRefusedForm(error) ? otherForm(messageOf(error), alteration.table.name) : undefined;
        form.substitutions.push({ first: i, last: i, parts: [], sendAs: alteration.with(['LOCK=NONE']), otherwise });
      }
    } else if (
      mayMeetLargeTable &&
      ((isOpaque(statement) && verb !== 'DO') || verb === 'EXECUTE' || verb === 'PREPARE')
    ) {
      // A mark on the PREPARE holds for its EXECUTE, and the other way round.
      const partner =
        verb === 'PREPARE'
          ? statements.slice(i).find((each) => each.verb === 'EXECUTE')
          : verb === 'EXECUTE'
            ? statements.slice(0, i).findLast((each) => each.verb === 'PREPARE')
            : undefined;
      if (!partner || !isAllowed(partner)) refuse(cannotJudge(statement, 'what it runs is not known before it does'));
    } else if (!alteration) {
      for (const name of [
        ...checkedBy(verb, statement, existing),
        ...lockedBy(statement, (table) =>
          existing.has(table) ? (keys.get(tables.get(table) ?? '') ?? []) : undefined,
        ),
      ])
        if (await isLarge(name))
          refuse({ statement, reason: `goes through ${name}, and locks its rows meanwhile`, remedy: IN_BATCHES });
    }
    for (const { action, table, to } of tableChanges(statement)) {
      const { name } = table;
      if (action === 'create' && !tables.has(name)) {
        tables.set(name, undefined);
        if (await request.isLarge({ name })) await probes.create(name, statement);
      }
      if (to) {
        tables.set(to.name, tables.get(name));
        if (existing.has(name)) existing.add(to.name);
        if (probes.names.has(name)) probes.names.set(to.name, probes.names.get(name) as string);
      }
      if (to || action === 'drop') for (const known of [tables, existing, probes.names]) known.delete(name);
    }
  }
  await probes.connection.reset();
  return form;
}

export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const connection = await request.connectAgain();
  try {
    return await Probes.during(connection, async (probes) => {
      const tables = new Map<string, string | undefined>(request.tables.map(({ name }) => [name, name]));
      const scene = { request, probes, tables, keys: await uniqueKeys(connection) };
      const forms: OnlineForm[] = [];
      for (const script of request.scripts) forms.push(await formOf(script, scene));
      return forms;
    });
  } finally {
    await connection.close();
  }
}
