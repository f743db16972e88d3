// The comment lines at the top of a baseline, which say what it stands for. They are stored in users' files.
import { decode } from '../files/decode.js';
import { readBytes } from '../files/read.js';
import { type BaselineHeader, type MigrationFile, textFile } from './migration-file.js';

export const BASELINE_MARKER = /^--[ \t]*migrate:baseline[ \t]*$/m;
const LINE = /^--[ \t]*migrate:(covers|covers-baseline|checksum|follows)[ \t]+(.*?)[ \t]*$/gm;

function encoded(name: string): string {
  return /^[^"\s](.*\S)?$/u.test(name) ? name : JSON.stringify(name);
}

function decoded(text: string): string {
  return (/^"([^"\\]|\\["\\nrt]|\\u\w{4})*"$/.test(text) ? JSON.parse(text) : text).normalize('NFC');
}

export function headerLines({ covers, follows }: BaselineHeader): string[] {
  return [
    '-- migrate:baseline',
    ...covers.flatMap(({ id, isBaseline, checksum }) => [
      `-- migrate:covers${isBaseline ? '-baseline' : ''} ${encoded(id)}`,
      ...(checksum ? [`-- migrate:checksum ${checksum}`] : []),
    ]),
    ...(follows === undefined ? [] : [`-- migrate:follows ${encoded(follows)}`]),
  ];
}

/** The comments before a file's first statement. */
export function leadingComments(text: string): string {
  const lines: string[] = [];
  for (const [line] of text.matchAll(/.+/g)) {
    if (!/^\s*(--|$)/.test(line)) break;
    lines.push(line);
  }
  return lines.join('\n');
}

/** Every command lists the folder, so only a SQL file with "baseline" in its name is opened. */
export function readBaselineHeader(folder: string, { id, layout, upFile }: MigrationFile): BaselineHeader | undefined {
  if (layout !== 'sql' || !/baseline/i.test(id)) return undefined;
  const file = textFile(folder, upFile);
  let head: string;
  try {
    head = leadingComments(decode(readBytes(file), file, undefined));
  } catch {
    return undefined; // Loading it reports the cause.
  }
  if (!BASELINE_MARKER.test(head)) return undefined;
  const lines = [...head.matchAll(LINE)].map(([, kind, name = '']) => ({ kind, name: decoded(name) }));
  return {
    covers: lines.flatMap(({ kind, name }, i) => {
      const checksum = lines[i + 1]?.kind === 'checksum' ? lines[i + 1]?.name : undefined;
      return kind?.startsWith('covers') ? { id: name, isBaseline: kind !== 'covers', checksum } : [];
    }),
    follows: lines.find(({ kind }) => kind === 'follows')?.name,
  };
}
