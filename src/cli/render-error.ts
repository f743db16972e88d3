import { sep } from 'node:path';
import type { Excerpt, MilepostError } from '../errors.js';
import { isError } from '../realms.js';
import type { Paint } from './paint.js';
import { oneLine, printable, type Terminal } from './terminal.js';
import { wrapLine } from './wrap.js';

const EXCERPT_WIDTH = 100;
const WIDE = /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]|\p{Emoji_Presentation}/gu;

function displayWidth(text: string): number {
  return [...text.replace(/\p{M}/gu, '').replace(WIDE, '..')].length;
}

function renderExcerpt(
  { lines, column }: Excerpt,
  lastLine: number | undefined,
  paint: Paint,
  room = Infinity,
): string[] {
  const digits = String(lastLine ?? '').length;
  const gutter = (label: string): string => paint.dim(`${label.padStart(digits)} │`);
  const width = Math.max(30, Math.min(EXCERPT_WIDTH, room - digits - 7));
  // A dump's line can be megabytes long.
  const from = column > width * 0.8 ? column - Math.round(width * 0.6) : 0;
  const lead = from > 0 ? '…' : '';
  const shown = (from > 0 ? lines.slice(-1) : lines).map((line, i, all) => {
    const text = lead + oneLine(line.slice(from, from + width)) + (line.length > from + width ? '…' : '');
    const number = lastLine === undefined ? 0 : lastLine - (all.length - 1 - i);
    return `${gutter(number > 0 ? String(number) : '')} ${text}`;
  });
  const indent = displayWidth(lead + (lines.at(-1) ?? '').slice(from, column));
  return [...shown, `${gutter('')} ${' '.repeat(indent)}${paint.red('^')}`];
}

/** The frames of a stack that lie in the user's own code. */
function userFrames(cause: unknown): string[] {
  const frames = isError(cause) ? (cause.stack ?? '').split('\n').filter((line) => /^\s+at .*[\\/]/.test(line)) : [];
  return frames
    .filter(
      (frame) => !/node_modules|\(node:|at (async )?node:/.test(frame) && !frame.includes(import.meta.dirname + sep),
    )
    .map((frame) => frame.trim());
}

function stacks(error: unknown): string[] {
  return isError(error)
    ? [
        ...(error.stack ?? '').split('\n').filter((line) => /^\s+at /.test(line)),
        ...(error.cause ? ['caused by', ...stacks(error.cause)] : []),
      ]
    : [];
}

/** The one place where an error becomes text for people. */
export function renderError(
  error: MilepostError,
  { paintMessage: paint, messageWidth, flags }: Terminal,
  lead = '',
): string {
  const fitted = (text: string): string[] => wrapLine(text, messageWidth && messageWidth - 2);
  const [headline = '', ...reason] = printable(error.message).split('\n');
  const line = error.line !== undefined && !error.excerpt && !/\bline \d/.test(headline) ? ` (line ${error.line})` : '';
  const frames = flags.verbose ? stacks(error) : userFrames(error.cause);
  const blocks = [
    [
      ...(error.excerpt
        ? renderExcerpt(error.excerpt, error.excerpt.unnumbered ? undefined : error.line, paint, messageWidth)
        : []),
      ...reason.flatMap(fitted),
      ...frames.map((frame) => paint.dim(printable(frame))),
    ],
    error.hint ? printable(error.hint).split('\n').flatMap(fitted) : [],
  ].filter((block) => block.length > 0);
  const body = blocks.map((block) => block.map((text) => `  ${text}`).join('\n'));
  return [
    `${lead}${paint.red('✗')} ${paint.bold(wrapLine(headline + line, messageWidth && messageWidth - 2 - lead.length).join('\n  '))}`,
    ...body,
  ].join(error.excerpt || reason.length > 0 ? '\n\n' : '\n');
}

export function errorJson({ code, message, hint, file, line }: MilepostError): object {
  return { code, message, hint: hint ?? null, file: file ?? null, line: line ?? null };
}
