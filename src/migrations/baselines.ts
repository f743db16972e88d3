// Which migrations count for a database, where a baseline stands for some of them.
import type { Folder } from './folder.js';
import type { MigrationFile } from './migration-file.js';
import { comesAfterBaseline } from './order.js';

type Files = Pick<Folder, 'migrations' | 'baselines' | 'ownBaselines'>;

/** How far a database has got with what the folder's baseline covers. */
export type Standing =
  /** It has none of it, and runs the baseline. */
  | { at: 'start' }
  /** It has run the baseline, or has had it recorded. */
  | { at: 'baseline' }
  /** It has run all that the baseline covers. */
  | { at: 'end' }
  /** `lost` are those of the migrations that it lacks whose files are gone. */
  | { at: 'part-way'; lacking: string[]; lost: string[] };

/** The folder's latest baseline of our own, unless a later one of Flyway's takes its place. */
export function ownBaselineFor(
  { baselines, ownBaselines }: Files,
  applied: ReadonlySet<string>,
): MigrationFile | undefined {
  const [own] = ownBaselines;
  const flyways = applied.size === 0 ? baselines.at(-1) : baselines.find(({ id }) => applied.has(id));
  return !own || (flyways && !coveredBy(own).has(flyways.id) && !comesAfterBaseline(own, flyways)) ? undefined : own;
}

export function coveredBy({ baseline }: MigrationFile): Set<string> {
  return new Set(baseline?.covers.map(({ id }) => id));
}

/**
 * The migrations that an applied baseline stands for, and that baseline's id. It is `own`, or an earlier baseline that
 * `own` covers.
 */
export function coveredByApplied(
  own: MigrationFile,
  applied: ReadonlySet<string>,
): { baseline: string; ids: string[] } {
  const listed = [...(own.baseline?.covers ?? []), { id: own.id, isBaseline: true }];
  const at = listed.findLastIndex(({ id, isBaseline }) => isBaseline && applied.has(id));
  return { baseline: listed[at]?.id ?? '', ids: listed.slice(0, Math.max(at, 0)).map(({ id }) => id) };
}

/** `unfinished` are those of the applied migrations that stopped part-way. */
export function standingWith(
  folder: Files,
  own: MigrationFile,
  applied: ReadonlySet<string>,
  unfinished: ReadonlySet<string> = new Set(),
): Standing {
  const covers = own.baseline?.covers ?? [];
  if (applied.has(own.id)) return { at: 'baseline' };
  if (!covers.some(({ id }) => applied.has(id))) return { at: 'start' };
  let lacking: string[] = [];
  for (const [i, { id, isBaseline }] of covers.entries()) {
    if (isBaseline && applied.has(id)) lacking = [];
    if (applied.has(id) ? unfinished.has(id) : !isBaseline || i === 0) lacking.push(id);
  }
  const present = new Set([...folder.migrations, ...folder.baselines, ...folder.ownBaselines].map(({ id }) => id));
  return lacking.length === 0
    ? { at: 'end' }
    : { at: 'part-way', lacking, lost: lacking.filter((id) => !present.has(id)) };
}

/** Flyway's baseline replaces the migrations before it, unless the database began without one. */
function afterFlywayBaseline({ migrations, baselines }: Files, applied: ReadonlySet<string>): MigrationFile[] {
  const baseline = applied.size === 0 ? baselines.at(-1) : baselines.find(({ id }) => applied.has(id));
  if (!baseline) return migrations;
  return [
    baseline,
    ...migrations.filter((migration) => applied.has(migration.id) || comesAfterBaseline(migration, baseline)),
  ];
}

/** The migrations that count for a database that has applied these, in the order that they run. */
export function migrationsFor(
  folder: Files,
  applied: ReadonlySet<string>,
  unfinished?: ReadonlySet<string>,
): MigrationFile[] {
  const own = ownBaselineFor(folder, applied);
  if (!own) return afterFlywayBaseline(folder, applied);
  const covered = coveredBy(own);
  const standing = standingWith(folder, own, applied, unfinished);
  if (standing.at !== 'part-way') return [own, ...folder.migrations.filter(({ id }) => !covered.has(id))];
  const counts = ({ id }: MigrationFile): boolean => applied.has(id) || standing.lacking.includes(id);
  return [
    ...(standing.lost.length > 0 ? [own] : []),
    ...[...folder.baselines, ...folder.ownBaselines].filter(counts),
    ...folder.migrations.filter(
      (file) => !covered.has(file.id) || (counts(file) && (standing.lost.length === 0 || applied.has(file.id))),
    ),
  ];
}

/** All that a new database runs, in order: the versioned migrations, and then the repeatable ones. */
export function filesForNewDatabase(folder: Folder): MigrationFile[] {
  return [...migrationsFor(folder, new Set()), ...folder.repeatables];
}
