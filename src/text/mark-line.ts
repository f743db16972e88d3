/** The line that puts a mark into a file. */
export function markLine(file: string, mark: string): string {
  return /\.[cm]?[jt]s$/.test(file)
    ? `export const allow = ['${mark.replace(/['\\]/g, '\\$&')}']`
    : `-- migrate:allow ${mark}`;
}
