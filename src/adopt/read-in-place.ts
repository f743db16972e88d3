// Reads another tool's history as if it were ours, for the commands that write nothing.
import { MilepostError } from '../errors.js';
import type { HistoryRecord } from '../run/history/history-record.js';
import type { Inventory } from '../run/plan/inventory.js';
import { SQL_CHECKSUM } from '../sql/checksum.js';
import { listed } from '../text/phrases.js';
import { describeMatch } from './adopt.js';
import { type Found, findHistories, type Match, matchRows, namesAnyFile } from './find.js';
import { DirtyHistory } from './tool.js';
import { TOOLS } from './tools.js';

interface Matched {
  found: Found;
  matches: Match[];
  withoutFile: string[];
}

/** The histories that list files of this folder. Throws if such a history is dirty or failed. */
async function matchingHistories(inventory: Inventory): Promise<Matched[]> {
  const all: Matched[] = [];
  for (const found of await findHistories(inventory, TOOLS)) {
    try {
      all.push({ found, ...(await matchRows(inventory, found)) });
    } catch (error) {
      if (!(error instanceof DirtyHistory)) throw error;
      if (namesAnyFile(inventory, found)) throw new MilepostError(error.code, error.message, { hint: error.remedy });
    }
  }
  return all.filter(({ matches }) => matches.length > 0).sort((a, b) => b.matches.length - a.matches.length);
}

async function recordOf(inventory: Inventory, found: Found, match: Match): Promise<HistoryRecord> {
  const { values, isChanged } = await describeMatch(inventory, found, match);
  return {
    file: match.file.file,
    committed: true,
    committedAt: match.applied.time,
    origin: `adopt:${found.tool.name}`,
    name: values.name ?? undefined,
    breakpoint: values.breakpoint ?? undefined,
    // No file has this checksum, so the migration shows as modified.
    checksum: isChanged ? `${SQL_CHECKSUM}:unknown` : (values.checksum ?? undefined),
    fileHash: isChanged ? undefined : (values.fileHash ?? undefined),
  };
}

/** Undefined where no other tool's rows match this folder. */
export async function readOtherHistory(
  inventory: Inventory,
  rowsWithoutFile?: 'as-missing',
): Promise<HistoryRecord[] | undefined> {
  const { source } = inventory;
  const [first, ...others] = await matchingHistories(inventory);
  if (!first) return undefined;
  const { found, matches, withoutFile } = first;
  const { tool, table } = found;
  source.say(
    'notice',
    `Milepost has no history here, so ${tool.name}'s table "${table.name}" is read. Take it over with \`migrate adopt\` only if Milepost is to run the migrations.`,
  );
  for (const other of others)
    source.say('warning', `${other.found.tool.name}'s table also lists some of these migrations, and is not read.`);
  const records: HistoryRecord[] = [];
  for (const match of matches) records.push(await recordOf(inventory, found, match));
  if (rowsWithoutFile) return [...records, ...withoutFile.map((file) => ({ file, committed: true }))];
  if (withoutFile.length > 0)
    source.say('warning', `${tool.name} has also run ${listed(withoutFile)}, which this folder does not have.`);
  return records;
}
