import Table from 'cli-table3';
import { oneLine, type Terminal } from './terminal.js';

export interface Cell {
  text: string;
  paint?: (text: string) => string;
}

export interface Column {
  title: string;
  /** It may be folded to this width, to make the table fit. */
  foldsTo?: number;
}

const GAP = 2;
const NO_BORDERS = Object.fromEntries(
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid middle'
    .split(' ')
    .map((part) => [part, '']),
);
/** Text in which each UTF-16 unit takes one column. */
const NARROW = /^[ -~\u00a0-\u02ff\u0370-\u0482\u048a-\u052f→…]*$/;
/** cli-table3 compares each cell with all cells above it, so a long table is drawn in pieces of the same widths. */
const ROWS_AT_ONCE = 20;

function draw(rows: readonly Table.HorizontalTableRow[], colWidths: number[] = []): string {
  const table = new Table({
    chars: { ...NO_BORDERS, middle: ' '.repeat(GAP) },
    style: { 'padding-left': 0, 'padding-right': 0, border: [], head: [], compact: true },
    colWidths,
  });
  table.push(...rows);
  return table.toString();
}

/** cli-table3 pads an empty row to the width of the text above it. */
function widthOf(text: string): number {
  return NARROW.test(text)
    ? text.length
    : (draw([[text], ['']])
        .split('\n')
        .at(-1)?.length ?? 0);
}

export function cell(text: string, paint?: Cell['paint']): Cell {
  return { text: oneLine(text), paint };
}

function naturalWidths(columns: readonly Column[], rows: readonly Cell[][]): number[] {
  return columns.map(({ title }, i) =>
    rows.reduce((widest, row) => Math.max(widest, widthOf(row[i]?.text ?? '')), title.length),
  );
}

function totalOf(widths: readonly number[]): number {
  return widths.reduce((sum, width) => sum + width + GAP, -GAP);
}

/** Narrows the widest of the columns that may fold, until the table fits or none can give more. */
function fittedWidths(columns: readonly Column[], rows: readonly Cell[][], room = Infinity): number[] {
  const widths = naturalWidths(columns, rows);
  while (totalOf(widths) > room) {
    const slack = columns.map(({ foldsTo }, i) => (foldsTo === undefined ? 0 : (widths[i] ?? 0) - foldsTo));
    const widest = slack.indexOf(Math.max(...slack));
    if ((slack[widest] ?? 0) <= 0) break;
    widths[widest] = (widths[widest] ?? 0) - 1;
  }
  return widths;
}

/** cli-table3's own wrapping cuts off the end of a long word, or of a line of wide characters, so it gets lines that fit. */
function fold(text: string, width: number): string[] {
  if (widthOf(text) <= width) return [text];
  const characters = [...text];
  let fits = 1;
  while (widthOf(characters.slice(0, fits + 1).join('')) <= width) fits++;
  const blank = characters.lastIndexOf(' ', fits);
  const cut = blank > fits / 2 ? blank : fits;
  return [characters.slice(0, cut).join(''), ...fold(characters.slice(cut).join('').trimStart(), width)];
}

/** Draws a table with cli-table3. Nothing is cut: on a narrow terminal, text folds. */
export function renderTable(columns: readonly Column[], rows: readonly Cell[][], { width, paint }: Terminal): string {
  const widths = fittedWidths(columns, rows, width);
  const contents = [columns.map(({ title }) => cell(title, paint.bold)), ...rows].map((row) =>
    row.map(({ text, paint: colour }, i) =>
      fold(text, widths[i] ?? 0)
        .map((line) => (colour && line ? colour(line) : line))
        .join('\n'),
    ),
  );
  const pieces: string[] = [];
  for (let at = 0; at < contents.length; at += ROWS_AT_ONCE)
    pieces.push(draw(contents.slice(at, at + ROWS_AT_ONCE), [...widths]));
  return pieces
    .flatMap((piece) => piece.split('\n').map((line) => line.trimEnd()))
    .filter(Boolean)
    .join('\n');
}

export function fitsTerminal(columns: readonly Column[], rows: readonly Cell[][], { width }: Terminal): boolean {
  return width === undefined || totalOf(naturalWidths(columns, rows)) <= width;
}
