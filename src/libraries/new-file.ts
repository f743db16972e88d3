import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/settings.js';
import type { Folder } from '../migrations/folder.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { idOf, parseVersion } from '../migrations/names.js';
import { wallClock } from '../time/zone.js';
import { LIBRARIES } from './libraries.js';
import type { LibraryName } from './naming.js';

const ID = /^(\D*)(\d{4}-\d\d-\d\d[-_T]\d{4,6}|\d{8}[-_T]\d{4,9}Z?|\d+)([-_. ]?)/;
const DATE = /^(19|20)\d\d(0\d|1[0-2])[0-3]\d/;

/** The digits that may follow these, best first: the time in the same form, and the next number. */
function nextDigits(last: string, now: Date, timeZone: string): string[] {
  const next = String(BigInt(last) + 1n).padStart(last.length, '0');
  if (/^1\d{9}(\d{3})?$/.test(last)) return [String(now.getTime()).slice(0, last.length), next];
  const clock = wallClock(now, timeZone).replace(/\D/g, '') + String(now.getUTCMilliseconds()).padStart(3, '0');
  return DATE.test(last) ? [clock.slice(0, last.length), next] : [next];
}

function pascalCase(slug: string): string {
  return slug.replace(/(?:^|[-_])(.)/gu, (_, letter: string) => letter.toUpperCase());
}

/** An id in the style of the last one, which the library's order puts last. It is undefined if there is none. */
function nextLibraryId(
  library: LibraryName,
  { migrations, ownBaselines, order }: Folder,
  slugWith: (joiner: string) => string,
  timeZone: string,
): string | undefined {
  const { exampleId } = LIBRARIES[library];
  const follows = ownBaselines[0]?.baseline?.follows;
  const covered = follows === undefined ? [] : [{ id: idOf(follows), version: parseVersion(idOf(follows)) }];
  const last = [...covered, ...migrations].sort(order).at(-1);
  // A class's name needs the time in milliseconds, whatever the files are called.
  const style = (library !== 'typeorm' && last?.id) || exampleId;
  const [, prefix = '', stamp = '', separator = ''] = ID.exec(style) ?? [];
  if (stamp === '') return undefined;
  const slug = slugWith(separator === '_' ? '_' : '-');
  return nextDigits(stamp.replace(/\D/g, ''), new Date(), timeZone)
    .map((digits) => {
      const rest = [...digits];
      const text = /^\d+$/.test(stamp) ? digits : stamp.replace(/\d/g, () => rest.shift() ?? '0');
      return prefix + text + (separator || '-') + (library === 'typeorm' ? pascalCase(slug) : slug);
    })
    .concat(library === 'typeorm' && last ? `${BigInt(/\d{13}/.exec(last.id)?.[0] ?? 0) + 1n}-${pascalCase(slug)}` : [])
    .find(
      (id) =>
        !last ||
        (order({ id, version: parseVersion(id) }, last) > 0 &&
          !last.id.startsWith(id.slice(0, prefix.length + stamp.length))),
    );
}

function textOf(...path: string[]): string {
  try {
    return readFileSync(join(...path), 'utf8');
  } catch {
    return '';
  }
}

/** The library's empty migration. JavaScript keeps to the kind of module that the last file, or the project, has. */
function libraryTemplate(
  library: LibraryName,
  file: string,
  { folder, last, root }: { folder: string; last?: MigrationFile; root: string },
): string {
  const isEsm = last
    ? /^export\s/m.test(textOf(folder, last.upFile))
    : /"type"\s*:\s*"module"/.test(textOf(root, 'package.json'));
  const language = file.endsWith('ts') ? 'ts' : isEsm || file.endsWith('.mjs') ? 'esm' : 'cjs';
  const [stamp, title = ''] = idOf(file).split('-');
  return LIBRARIES[library].template(language, title.replace(/^(?=\d)/, 'Migration') + stamp);
}

interface NewFiles {
  nextId(folder: Folder, slugWith: (joiner: string) => string): string | undefined;
  template(file: string, last: MigrationFile | undefined): string;
}

export function newFilesFor(library: LibraryName, { migrationsDir: folder, timezone, cwd: root }: Config): NewFiles {
  return {
    nextId: (listed, slugWith) => nextLibraryId(library, listed, slugWith, timezone),
    template: (file, last) => libraryTemplate(library, file, { folder, last, root }),
  };
}
