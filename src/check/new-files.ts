// Finds the files that a branch adds and that would run out of order, or not at all.
import type { Config } from '../config/settings.js';
import type { Folder } from '../migrations/folder.js';
import { type JournalEntry, readJournal } from '../migrations/journal-order.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { idOf } from '../migrations/names.js';
import { byVersion } from '../migrations/order.js';
import { acceptLine, type Fault } from './finding.js';

/** The folder as a commit has it. */
export interface Merged {
  folder: Folder;
  /** Its migrations and baselines. */
  files: MigrationFile[];
  journal?: JournalEntry[];
}

function orderProblem(
  { order, path, migrations }: Folder,
  file: MigrationFile,
  tip: Merged,
  ref: string,
): string | undefined {
  const when = tip.journal && readJournal(path)?.find(({ tag }) => tag === file.id)?.when;
  const newer = when === undefined ? undefined : tip.journal?.findLast((entry) => entry.when >= when);
  if (newer)
    return `Its \`when\` in the journal is no later than that of ${newer.tag}, which is in ${ref}. Drizzle skips it on a database that has run that one.`;
  const hasSameVersion = ({ id, version, baseline }: MigrationFile): boolean =>
    id !== file.id && !baseline && version !== undefined && byVersion({ id: '', version }, { ...file, id: '' }) === 0;
  const twin = tip.journal
    ? undefined
    : [...tip.files, ...migrations.slice(0, migrations.indexOf(file))].find(hasSameVersion);
  if (twin)
    return `It has the same version as ${twin.file}. dbmate, Flyway and Supabase would run only one of the two.`;
  const later = tip.files.find((each) => !each.baseline && order(file, each) < 0);
  return (
    later &&
    `It sorts before ${later.file}, which is in ${ref}. A new database runs the two in another order than one that is deployed.`
  );
}

export function orderFaults(folder: Folder, file: MigrationFile, tip: Merged, ref: string): Fault[] {
  const problem = orderProblem(folder, file, tip, ref);
  const mend = tip.journal ? 'Generate it again on top of the base.' : 'Give it a later version.';
  const lines = [problem ?? '', mend, acceptLine(file.file, 'out-of-order')];
  return problem ? [{ id: file.id, file: file.upFile, rule: 'out-of-order', lines }] : [];
}

/** The folder warns of each script that it passes over, and such a warning starts with the script's name. */
export function neverRunFaults(folder: Folder, merged: Folder, { toolInCharge }: Config): Fault[] {
  const journal = toolInCharge ? readJournal(folder.path) : undefined;
  const unlisted = folder.migrations
    .filter(({ id, file }) => journal?.every(({ tag }) => tag !== id) && !merged.idsByName.has(file))
    .map(({ file }) => `${file} is not in the journal, so ${toolInCharge} does not run it.`);
  return [...folder.warnings.filter((warning) => !merged.warnings.includes(warning)), ...unlisted].flatMap(
    (warning) => {
      const file = /^(?:The folder )?(.+?) is not /.exec(warning)?.[1];
      return file ? { id: idOf(file), file, rule: 'never-runs', lines: [warning] } : [];
    },
  );
}
