// Compares the folder with what is merged, which databases may have run already.
import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import type { Config } from '../config/settings.js';
import { coveredBy, migrationsFor } from '../migrations/baselines.js';
import { codeChecksum } from '../migrations/code-checksum.js';
import type { Folder } from '../migrations/folder.js';
import { readJournal } from '../migrations/journal-order.js';
import type { Migration } from '../migrations/migration.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { isFlywayName, isRepeatable } from '../migrations/names.js';
import { comesAfterBaseline } from '../migrations/order.js';
import type { Context } from '../run/context.js';
import { MigrationSource } from '../run/plan/source.js';
import type { Dialect } from '../sql/dialect.js';
import { DIALECTS } from '../sql/dialects/all.js';
import { lineOf } from '../sql/script.js';
import type { Base } from './base.js';
import type { Deploy } from './deploy-trial.js';
import { acceptLine, countMarks, type Fault, unlessMarked } from './finding.js';
import { withFolderAt } from './folder-at.js';
import { type Merged, neverRunFaults, orderFaults } from './new-files.js';

interface Branch {
  context: Context;
  source: MigrationSource;
  base: Base;
  isChanged(file: MigrationFile): boolean;
  /** The migrations that the branch adds or changes. */
  judged: readonly Migration[];
}

export interface Comparison {
  faults: Fault[];
  mergedIds: Set<string>;
  deploy?: Deploy;
}

/** A merged migration, loaded as the base has it. */
interface Original {
  migration: Migration;
  bytes: Buffer;
}

const NEW_ONE = 'Restore it, and put the change in a new migration.';

function versionedIn({ migrations, baselines, ownBaselines }: Folder): MigrationFile[] {
  return [...ownBaselines, ...baselines, ...migrations];
}

/** The source for a copy of the folder. Its warnings would repeat those of the folder itself. */
function sourceIn({ context }: Branch, migrationsDir: string): MigrationSource {
  return new MigrationSource({ ...context, emit: () => {}, config: { ...context.config, migrationsDir } });
}

function mergedAt(branch: Branch, commit: string): Promise<Merged> {
  return withFolderAt(branch.source.folder.path, commit, tmpdir(), (copy) => {
    const { folder } = sourceIn(branch, copy);
    return { files: versionedIn(folder), folder, journal: readJournal(copy) };
  });
}

/** Calls `work` with the folder as a commit has it, in order to load `files`. */
function withSourceAt<T>(
  branch: Branch,
  commit: string,
  files: readonly MigrationFile[],
  work: (source: MigrationSource) => Promise<T>,
): Promise<T> {
  const { path } = branch.source.folder;
  // The imports of a module resolve as before only in a copy that lies beside the folder.
  const parent = files.some(({ layout }) => layout === 'module') ? dirname(path) : tmpdir();
  return withFolderAt(path, commit, parent, (copy) => work(sourceIn(branch, copy)));
}

/** Gives each file as the base has it, unless it cannot be loaded any more. */
async function originalsOf(branch: Branch, files: readonly MigrationFile[]): Promise<Map<string, Original>> {
  const originals = new Map<string, Original>();
  if (files.length === 0) return originals;
  await withSourceAt(branch, branch.base.fork, files, async (source) => {
    for (const file of files) {
      const migration = await source.load(file, dialectOf(branch.context.config)).catch(() => undefined);
      if (migration) originals.set(file.id, { migration, bytes: readFileSync(migration.path) });
    }
  });
  return originals;
}

function dialectOf({ connection }: Config): Dialect {
  return DIALECTS[connection.engine];
}

function firstEditedLine({ up }: Migration, { up: old }: Migration): number | undefined {
  if (up.kind !== 'sql' || old.kind !== 'sql') return undefined;
  const edited = up.statements.find(({ text }, i) => text !== old.statements[i]?.text) ?? up.statements.at(-1);
  return edited && lineOf(edited);
}

function hasOtherCodeAround({ up, down, path }: Migration, { migration: old, bytes }: Original): boolean {
  const isSameDown =
    down?.kind === 'code' && old.down?.kind === 'code' ? down.text === old.down.text : !down && !old.down;
  return up.kind === 'code' && isSameDown && codeChecksum(readFileSync(path, 'utf8')) !== codeChecksum(String(bytes));
}

function editFaults(file: MigrationFile, migration: Migration, original: Original | undefined, { ref }: Base): Fault[] {
  const place = { id: file.id, file: file.upFile, rule: 'edited-migration' } as const;
  const accept = acceptLine(file.file, place.rule);
  // A mark that is merged has accepted an earlier edit, and not this one.
  if (countMarks(migration, place.rule) > (original ? countMarks(original.migration, place.rule) : 0)) return [];
  if (!original) {
    const reason = `It is merged into ${ref} and was changed. The merged text does not load, so its up may differ.`;
    return [{ ...place, lines: [reason, accept] }];
  }
  if (original.migration.checksum() !== migration.checksum()) {
    const reason = `Its up differs from that in ${ref}. A database that has run it never gets the change, and its next deploy may stop here.`;
    return [{ ...place, line: firstEditedLine(migration, original.migration), lines: [reason, NEW_ONE, accept] }];
  }
  if (hasOtherCodeAround(migration, original)) {
    const reason = `Its code differs from ${ref} outside the up and the down. If the up uses that part, it does something else now.`;
    return [{ ...place, severity: 'warning', lines: [reason, accept] }];
  }
  const tool = file.layout === 'prisma' ? 'Prisma' : isFlywayName(file.id) && 'Flyway';
  if (!tool || original.bytes.equals(readFileSync(migration.path))) return [];
  const reason = `Only its comments or layout differ from ${ref}, but ${tool}'s own checksum covers those too.`;
  return [{ ...place, severity: 'warning', lines: [reason, accept] }];
}

function isCovered({ ownBaselines, baselines }: Folder, file: MigrationFile): boolean {
  const [own] = ownBaselines;
  return (own && coveredBy(own).has(file.id)) || baselines.some((baseline) => !comesAfterBaseline(file, baseline));
}

function missingFault(file: MigrationFile, renamed: Migration | undefined, { ref }: Base): Fault {
  const lines = renamed
    ? [
        `It is merged into ${ref}, and was renamed to ${renamed.file}. Databases know it by its old name.`,
        'Give it its name back.',
      ]
    : [
        `It is merged into ${ref}, and is gone. A new database would lack what the others have.`,
        'Restore it. To undo it, write a new migration. To retire old files, use `migrate squash`.',
      ];
  return { id: file.id, file: file.upFile, rule: 'missing-migration', lines };
}

/** Gives the deploy of the branch, unless it would run just what a new database does. */
function deployOf(branch: Branch, tip: Merged, added: readonly Migration[]): Deploy | undefined {
  const { source, base, judged } = branch;
  const { folder } = source;
  const ids = (files: readonly { id: string }[]): string[] => files.map(({ id }) => id);
  const merged = ids(migrationsFor(tip.folder, new Set()));
  const pending = added.filter(({ id }) => isRepeatable(id) || ids(folder.migrations).includes(id));
  const order = [...merged, ...ids(tip.folder.repeatables), ...ids(pending).filter((id) => !isRepeatable(id))];
  if (merged.length === 0 || judged.length === 0 || String(order) === String(ids(migrationsFor(folder, new Set()))))
    return undefined;
  const [baseline] = folder.ownBaselines;
  const isNew =
    baseline && ids(added).includes(baseline.id) && countMarks(added[0] as Migration, 'edited-migration') === 0;
  const known = new Set([...ids(tip.files), ...tip.folder.ownBaselines.flatMap((own) => [...coveredBy(own)])]);
  // A baseline that also covers migrations of this branch cannot be compared, since the deploy would need their files.
  if (isNew && [...coveredBy(baseline)].some((id) => !known.has(id))) return undefined;
  return {
    ref: base.ref,
    withMerged: (work) => withSourceAt(branch, base.tip, [...tip.files, ...tip.folder.repeatables], work),
    pending,
    baseline: isNew && base.tip === base.fork ? baseline : undefined,
  };
}

/** Finds the merged migrations that were edited or removed, and the new ones that sort before a merged one. */
export async function compareWithMerged(branch: Branch): Promise<Comparison> {
  const { context, source, base, isChanged, judged } = branch;
  const { folder } = source;
  const fork = await mergedAt(branch, base.fork);
  const tip = base.tip === base.fork ? fork : await mergedAt(branch, base.tip);
  const mergedIds = new Set([...fork.files, ...tip.files].map(({ id }) => id));
  const present = new Map(versionedIn(folder).map((file) => [file.id, file]));
  const gone = fork.files.filter((file) => !present.has(file.id) && !isCovered(folder, file));
  const changed = fork.files.filter(({ id }) => present.has(id) && isChanged(present.get(id) as MigrationFile));
  const originals = await originalsOf(branch, [...changed, ...gone]);
  const faults: Fault[] = [];
  for (const { id } of changed) {
    const file = present.get(id) as MigrationFile;
    faults.push(...editFaults(file, await source.load(file, dialectOf(context.config)), originals.get(id), base));
  }
  const added = new Set(judged.filter(({ id }) => !mergedIds.has(id)));
  for (const file of gone) {
    const renamed = [...added].find((each) => each.checksum() === originals.get(file.id)?.migration.checksum());
    if (renamed) added.delete(renamed);
    faults.push(...unlessMarked(missingFault(file, renamed, base), judged));
  }
  for (const migration of added) {
    const file = folder.migrations.find(({ id }) => id === migration.id);
    if (file && countMarks(migration, 'out-of-order') === 0) faults.push(...orderFaults(folder, file, tip, base.ref));
  }
  for (const fault of neverRunFaults(folder, fork.folder, context.config)) faults.push(...unlessMarked(fault, judged));
  // A deploy stops at a merged migration that is edited or gone, before it gets to the new ones.
  const isIntact = gone.length === 0 && !faults.some(({ rule, severity }) => rule === 'edited-migration' && !severity);
  return { faults, mergedIds, deploy: isIntact ? deployOf(branch, tip, [...added]) : undefined };
}
