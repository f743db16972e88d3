// A placeholder's value must not get into a baseline. So the migrations are replayed with a tracer in place of each
// value, which is a value that can be recognised in the result and turned back into the placeholder.
import type { Config } from '../config/settings.js';
import type { Folder } from '../migrations/folder.js';
import type { MigrationFile } from '../migrations/migration-file.js';
import { readScripts } from '../migrations/read-scripts.js';

export interface Tracers {
  /** The placeholders that the migrations use, and the first file that uses one. */
  names: string[];
  firstFile: string;
  chosen: { name: string; value: string; isTraceable: boolean }[];
  values: Map<string, string | undefined>;
  /** Replaces each tracer with its placeholder. */
  restore(sql: string): string;
  /**
   * Replaces the real values in a name with their placeholders, so that messages do not reveal them. A value that also
   * appears in `sql` is kept, because the name may contain it by coincidence.
   */
  mask(name: string, sql: string): string;
}

/**
 * Chooses a tracer of the same type as the value. A boolean cannot be recognised in the result, so it is inverted,
 * which at least shows whether it has any effect.
 */
function tracerFor(value: string, n: number): { value: string; isTraceable: boolean } {
  if (/^(true|false)$/i.test(value)) return { value: String(/^false$/i.test(value)), isTraceable: false };
  return {
    value: /^-?\d+(\.\d+)?$/.test(value) ? String(13_907 + 38 * n) : `zq${n.toString(36)}xj`,
    isTraceable: true,
  };
}

/** Gives undefined if these files use no placeholder that has a value. */
export function tracersFor(
  folder: Folder,
  files: readonly MigrationFile[],
  { placeholders, encoding }: Config,
): Tracers | undefined {
  if (!placeholders) return undefined;
  const uses = files
    .filter(({ layout }) => layout !== 'module')
    .flatMap((file) => {
      const text = readScripts(folder.path, file, encoding).scripts[0]?.text ?? '';
      return [...text.matchAll(/\$\{([\w.:-]+)\}/g)].map(([, name = '']) => ({ name, file: file.file }));
    })
    .filter(({ name }) => placeholders.get(name.toLowerCase()) !== undefined);
  const names = [...new Map(uses.map(({ name }) => [name.toLowerCase(), name])).values()];
  if (!uses[0]) return undefined;
  const chosen = names.map((name, n) => ({ name, ...tracerFor(placeholders.get(name.toLowerCase()) ?? '', n) }));
  return {
    names,
    firstFile: uses[0].file,
    chosen,
    values: new Map([
      ...placeholders,
      ...chosen.map(({ name, value }): [string, string] => [name.toLowerCase(), value]),
    ]),
    mask: (text, sql) =>
      names.reduce((masked, name) => {
        const value = placeholders.get(name.toLowerCase()) ?? '';
        return sql.includes(value) ? masked : masked.replaceAll(value, () => `\${${name}}`);
      }, text),
    restore: (sql) =>
      chosen
        .filter(({ isTraceable }) => isTraceable)
        .reduce(
          (text, { name, value }) =>
            text.replace(new RegExp(/^\d/.test(value) ? `(?<!\\d)${value}(?!\\d)` : value, 'g'), () => `\${${name}}`),
          sql,
        ),
  };
}
