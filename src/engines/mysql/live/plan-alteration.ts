// Chooses the online form of one change to a large table: LOCK=NONE, a copy made by the tool, or a refusal.
import { randomBytes } from 'node:crypto';
import { codeOf, messageOf } from '../../../errors.js';
import type { Statement } from '../../../sql/script.js';
import type { DatabaseError } from '../../database-error.js';
import { type Part, standalone } from '../../parts.js';
import { IN_NEW_COLUMN, type OnlineRequest, type OnlineSubstitution, type Refusal } from '../../schema/live-changes.js';
import {
  type Alteration,
  actionsSql,
  addsForeignKey,
  algorithmOf,
  isRefusedForm,
  movesRows,
  namesOtherTable,
} from './alteration.js';
import { type DefaultSteps, partsOfDefault, tryDefaultSteps } from './plan-default.js';
import type { Probes } from './probes.js';
import { partitionMethod } from './tables.js';
import {
  obstacleInActions,
  obstacleInChecks,
  obstacleInKeys,
  obstacleInTable,
  readTable,
  TOOL,
} from './tool-limits.js';

/** What the planner decides for one statement. Without any field, the statement runs as it was written. */
export interface Decision {
  isBatched?: boolean;
  /** No probe has shown whether the server takes the substitution. */
  isUntried?: boolean;
  /** The refusal holds whatever the statements before it do. */
  isFinal?: boolean;
  substitution?: Omit<OnlineSubstitution, 'first' | 'last'>;
  refusals?: Refusal[];
}

export interface LargeChange {
  statement: Statement;
  alteration: Alteration;
  /** An earlier SET of the migration may affect the values that the change stores. */
  followsSet: boolean;
  hasParameters: boolean;
  /** Gives what to send so that this text runs in the statement's place. */
  inPlace(text: string): string;
  fillOf(column: string): Part | { obstacle: string };
}

/** Why a change cannot be made with LOCK=NONE. */
export interface Blocking {
  /** The server's refusal of LOCK=NONE. An action on partitions has none, since the server cannot be asked. */
  serverMessage?: string;
  /** Why the table's keys, as the change leaves them, rule out the tool. */
  toolObstacle?: string;
  /** The steps by which the server takes it with LOCK=NONE after all. */
  steps?: DefaultSteps;
  /** Why the column of those steps cannot be filled. */
  fillObstacle?: string;
}

/** `untried` means that there is no probe yet, or that the change fails on it, as the drop of a foreign key does. */
type Trial = { kind: 'passes' | 'untried' } | { kind: 'denied'; message: string } | ({ kind: 'blocks' } & Blocking);

function trialOf(error: DatabaseError | undefined): Trial {
  if (!error) return { kind: 'passes' };
  return codeOf(error).endsWith('ACCESS_DENIED_ERROR')
    ? { kind: 'denied', message: error.message }
    : { kind: 'untried' };
}

/** Makes the change on the table's probe, so that later changes meet its result, and says whether it would block. */
export async function tryOnProbe(
  alteration: Alteration,
  probe: string | DatabaseError | undefined,
  probes: Probes,
  hasTool: boolean,
): Promise<Trial> {
  if (typeof probe === 'object') return { kind: 'denied', message: probe.message };
  const { connection } = probes;
  const { partitioning, table } = alteration;
  const moves = partitioning && movesRows(alteration, await partitionMethod(connection, probe ?? table.name));
  if (probe === undefined || namesOtherTable(alteration)) return { kind: moves ? 'blocks' : 'untried' };
  const error = partitioning ? undefined : await probes.attempt(alteration.with(['LOCK=NONE'], probe));
  if (!partitioning && !isRefusedForm(error)) return trialOf(error);
  const steps = await tryDefaultSteps(alteration, probe, probes);
  const before = hasTool ? await readTable(connection, probe) : undefined;
  // A foreign key on the probe would tie it to a live table.
  if (!addsForeignKey(alteration)) await probes.attempt(alteration.with([], probe));
  if (partitioning && !moves) return { kind: 'passes' };
  const after = before && (await readTable(connection, probe));
  const toolObstacle =
    before && after && (obstacleInKeys(before, after) ?? obstacleInChecks(connection.product, [before, after]));
  return { kind: 'blocks', serverMessage: error?.message, toolObstacle, steps };
}

function refusalOf({ statement, alteration }: LargeChange, blocking: Blocking): Refusal {
  const { serverMessage = '', toolObstacle = obstacleInActions(alteration), fillObstacle } = blocking;
  const unfilled = fillObstacle ? `The column cannot be filled in batches, since ${fillObstacle}. ` : '';
  const why = /Reason: (.*?)\. Try/.exec(serverMessage)?.[1];
  const forKeys = /foreign key/i.test(serverMessage)
    ? 'If you are sure of the rows, put SET foreign_key_checks = 0 before it. '
    : '';
  return {
    statement,
    reason: `copies or checks ${alteration.table.name}, and blocks writes to it meanwhile${why ? `: ${why}` : ''}`,
    remedy: toolObstacle
      ? `${unfilled}${TOOL} is not used, since ${toolObstacle}. ${forKeys}${IN_NEW_COLUMN}`
      : `${unfilled}${forKeys}Set \`online: { tool: '${TOOL}' }\` to make the change on a copy. Or: ${IN_NEW_COLUMN}`,
  };
}

/** Gives the parts that have the tool make a blocking change. `liveName` is the table's name in the database now. */
async function throughTool(
  change: LargeChange,
  blocking: Blocking,
  liveName: string,
  { connection, hasTool }: OnlineRequest,
): Promise<Part[] | Refusal> {
  if (!hasTool) return refusalOf(change, blocking);
  const { alteration, followsSet } = change;
  const toolObstacle =
    blocking.toolObstacle ??
    (change.hasParameters ? 'the statement has parameters' : undefined) ??
    (followsSet ? "its connection would lack this migration's SET" : obstacleInActions(alteration)) ??
    (await obstacleInTable(connection, liveName));
  if (toolObstacle) return refusalOf(change, { ...blocking, toolObstacle });
  const aside = `_milepost_old_${randomBytes(4).toString('hex')}`;
  const alter = actionsSql(alteration.actions.filter(({ kind }) => kind !== 'algorithm'));
  return [
    { kind: 'copy', copy: { table: alteration.table.name, alter, aside } },
    standalone(`DROP TABLE IF EXISTS ${aside}`),
  ];
}

/** Decides on a change that the probe has shown to block. */
export async function planBlocking(
  change: LargeChange,
  blocking: Blocking,
  liveName: string,
  request: OnlineRequest,
): Promise<Decision> {
  const { steps } = blocking;
  const fill = steps && change.fillOf(steps.column);
  if (steps && fill && 'kind' in fill)
    return { substitution: { parts: partsOfDefault(change.alteration, steps, fill) } };
  const fillObstacle = fill && 'obstacle' in fill ? fill.obstacle : undefined;
  const form = await throughTool(change, { ...blocking, fillObstacle }, liveName, request);
  return Array.isArray(form) ? { substitution: { parts: form } } : { refusals: [form] };
}

/** Decides on a change that is not known to block. With LOCK=NONE, the server refuses it rather than block. */
export function planWithoutLock(change: LargeChange, request: OnlineRequest): Decision {
  const { alteration } = change;
  // Oracle's MySQL accepts no LOCK clause beside ALGORITHM=INSTANT.
  const isInstant = algorithmOf(alteration) === 'INSTANT' && request.connection.product !== 'MariaDB';
  if (alteration.partitioning || isInstant) return {};
  // Earlier changes to the live table can make the server refuse a form that its probe accepts.
  const otherwise = async (error: unknown): Promise<Part[] | Refusal | undefined> =>
    isRefusedForm(error)
      ? throughTool(change, { serverMessage: messageOf(error) }, alteration.table.name, request)
      : undefined;
  return { substitution: { parts: [], sendAs: change.inPlace(alteration.with(['LOCK=NONE'])), otherwise } };
}
