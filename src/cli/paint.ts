import { createRequire } from 'node:module';
import type chalk from 'chalk';

const STYLES = ['bold', 'dim', 'green', 'magenta', 'red', 'yellow'] as const;

export type Paint = Record<(typeof STYLES)[number], (text: string) => string>;

export function paintFor(stream: NodeJS.WriteStream, color: boolean | undefined): Paint {
  const { FORCE_COLOR, NO_COLOR, TERM } = process.env;
  const byDefault =
    FORCE_COLOR === undefined ? stream.isTTY && !NO_COLOR && TERM !== 'dumb' : !['0', 'false'].includes(FORCE_COLOR);
  if (color === false || !byDefault)
    return Object.fromEntries(STYLES.map((style) => [style, (text: string): string => text])) as Paint;
  // Version 4, since a later one cannot be loaded on demand without awaiting it.
  const { Instance }: typeof chalk = createRequire(import.meta.filename)('chalk');
  return new Instance({ level: 1 });
}
