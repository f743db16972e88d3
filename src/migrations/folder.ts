import { type Dirent, readdirSync } from 'node:fs';
import { codeOf, MilepostError, messageOf } from '../errors.js';
import { type LibraryName, libraryOrder } from '../libraries/naming.js';
import { readBaselineHeader } from './baseline-header.js';
import { inJournalOrder, readJournal } from './journal-order.js';
import { invalidFile, type MigrationFile } from './migration-file.js';
import { isRepeatable } from './names.js';
import { byText, byTime, byVersion, type Order } from './order.js';
import { type Scan, scanFolder } from './scan.js';

export interface Folder {
  path: string;
  /** The versioned migrations, in order. */
  migrations: MigrationFile[];
  /** Flyway's `B` files, each of which stands for all migrations up to its version. */
  baselines: MigrationFile[];
  /** The baselines that `baseline` and `squash` have written. The first is the latest, and covers the others. */
  ownBaselines: MigrationFile[];
  /** The scripts in other languages, such as Rails's migrations, by their file names. */
  otherScripts: string[];
  repeatables: MigrationFile[];
  order: Order;
  /** The id of each migration, by the name of its file or its own folder. */
  idsByName: ReadonlyMap<string, string>;
  warnings: string[];
}

const UP_WORD = /[-_.]+(up|do)(?=$|[-_.])/i;
const DOWN_WORD = /[-_.]+(down|undo|rollback|revert)(?=$|[-_.])/i;

/** Source is preferred to what it was compiled to, and anything to the foreign file that it was ported from. */
function preference({ layout, file }: MigrationFile): number | undefined {
  return layout === 'foreign' ? 2 : layout !== 'module' ? undefined : /ts$/i.test(file) ? 0 : 1;
}

function chooseAmong(twins: MigrationFile[]): MigrationFile {
  const sorted = twins.toSorted((a, b) => (preference(a) ?? 0) - (preference(b) ?? 0));
  sorted.forEach((twin, i) => {
    const before = sorted[i - 1];
    if (!before || twin.layout === 'foreign') return;
    if (preference(before) === 0 && preference(twin) === 1) return;
    throw invalidFile(
      `${before.upFile} and ${twin.upFile} have the same id, ${twin.id}.`,
      twin.file,
      'Rename or remove one of them.',
    );
  });
  return sorted[0] as MigrationFile;
}

/** Refuses `1_a_down.sql` beside `1_a.sql` and the like, which would otherwise run as a second up. */
function assertNoStrayDown(migrations: readonly MigrationFile[]): void {
  const stem = ({ id }: MigrationFile, words: RegExp): string => id.toLowerCase().replace(words, '');
  const downs = migrations.filter((each) => each.layout === 'sql' && DOWN_WORD.test(each.id));
  for (const down of downs) {
    const up = migrations.find((other) => other !== down && stem(other, UP_WORD) === stem(down, DOWN_WORD));
    if (up)
      throw invalidFile(
        `${down.file} seems to be the down of ${up.file}, but would run as a migration of its own.`,
        down.file,
        'Name the two <id>.up.sql and <id>.down.sql.',
      );
  }
}

function listEntries(path: string, whenAbsent: 'empty' | 'error'): Dirent[] {
  try {
    return readdirSync(path, { withFileTypes: true });
  } catch (cause) {
    if (codeOf(cause) !== 'ENOENT') {
      throw new MilepostError('SETTINGS', `The migrations folder cannot be read: ${messageOf(cause)}`, { cause });
    }
    if (whenAbsent === 'empty') return [];
    throw new MilepostError('SETTINGS', `The migrations folder ${path} does not exist.`, {
      hint: 'Check --dir or `migrationsDir`. `migrate generate` creates the folder with the first migration.',
    });
  }
}

/** Gives each down to its up: by id, or for Flyway's undo files by version. */
function pairUp({ ups, downs }: Scan): void {
  if (downs.length === 0) return;
  const candidates = ups.filter(({ layout }) => layout === 'pair' || layout === 'sql');
  const byId = new Map(candidates.map((up) => [up.id, up]));
  const byNumber = new Map(
    candidates.filter(({ version }) => version?.prefix === 'V').map((up) => [String(up.version?.parts), up]),
  );
  for (const { id, version, upFile } of downs) {
    const up = version?.prefix === 'U' ? byNumber.get(String(version.parts)) : byId.get(id);
    if (!up) throw invalidFile(`${upFile} has no up.`, upFile, 'Add the SQL file that it undoes, or remove it.');
    if (up.downFile)
      throw invalidFile(`${up.downFile} and ${upFile} both undo ${up.id}.`, upFile, 'Remove one of them.');
    Object.assign(up, { layout: 'pair', downFile: upFile });
  }
}

function orderOf(migrations: readonly MigrationFile[]): Order {
  if (migrations.length > 0 && migrations.every(({ layout }) => layout === 'diesel' || layout === 'prisma'))
    return byText;
  const hasDigits = (length: number): boolean =>
    migrations.some(({ version }) => version?.text.length === length && /^\d+$/.test(version.text));
  return hasDigits(13) && hasDigits(17) ? byTime : byVersion;
}

function textOrderWarning(migrations: readonly MigrationFile[], what: string): string[] {
  const at = migrations.findIndex((next, i) => {
    const before = migrations[i - 1];
    return before?.version && next.version && before.version.text.length < 8 && byVersion(before, next) > 0;
  });
  const pair = `${migrations[at - 1]?.id} runs before ${migrations[at]?.id}`;
  return at > 0 ? [`${pair}, since ${what} sort as text. Pad the numbers to sort them as numbers.`] : [];
}

/** Marks our baselines as such, and gives them with the latest first. */
function ownBaselinesAmong(path: string, files: readonly MigrationFile[]): MigrationFile[] {
  const found = files.flatMap((file) => {
    const baseline = readBaselineHeader(path, file);
    return baseline ? Object.assign(file, { baseline }) : [];
  });
  const isCovered = ({ id }: MigrationFile): boolean =>
    found.some(({ baseline }) => baseline.covers.some((each) => each.id === id));
  const [latest, rival] = found.filter((file) => !isCovered(file));
  if (latest && rival)
    throw invalidFile(
      `${latest.file} and ${rival.file} are both baselines, and neither covers the other.`,
      rival.file,
      'Remove the one that no database has recorded.',
    );
  return latest ? [latest, ...found.filter(isCovered)] : found;
}

/** Lists a folder's migrations in the order that they run. No migration is loaded. */
export function readFolder(path: string, whenAbsent: 'empty' | 'error', library?: LibraryName): Folder {
  const scan = scanFolder(path, listEntries(path, whenAbsent), library);
  const { warnings } = scan;
  pairUp(scan);
  const byId = new Map<string, MigrationFile[]>();
  for (const up of scan.ups) if (!byId.get(up.id)?.push(up)) byId.set(up.id, [up]);
  const all = [...byId.values()].map((twins) => (twins.length > 1 ? chooseAmong(twins) : (twins[0] as MigrationFile)));
  const ownBaselines = ownBaselinesAmong(path, all);
  const covered = new Set(ownBaselines[0]?.baseline?.covers.map(({ id }) => id));
  const otherScripts = scan.otherScripts.sort();
  for (const file of otherScripts.filter((each) => !covered.has(each)))
    warnings.push(`${file} is not a migration that Milepost can run.`);
  const versioned = all.filter(
    ({ id, version, baseline }) => !isRepeatable(id) && version?.prefix !== 'B' && !baseline,
  );
  assertNoStrayDown(versioned);
  const journal = readJournal(path);
  const [migrations, order] = journal
    ? inJournalOrder(versioned, journal, covered, warnings)
    : [versioned, library ? libraryOrder(library, path, versioned) : orderOf(versioned)];
  migrations.sort(order);
  if (order === byText || library)
    warnings.push(...textOrderWarning(migrations, library ? `${library}'s files` : 'folders'));
  const baselines = all.filter(({ version }) => version?.prefix === 'B').sort(byVersion);
  return {
    path,
    migrations,
    baselines,
    ownBaselines,
    otherScripts,
    repeatables: all.filter(({ id }) => isRepeatable(id)).sort(byVersion),
    order,
    idsByName: new Map(all.map(({ file, id }) => [file.normalize('NFC'), id])),
    warnings,
  };
}
