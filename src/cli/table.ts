import { createRequire } from 'node:module';
import type CliTable from 'cli-table3';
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
const NARROW = /^[ -~\u00a0-\u02ff\u0370-\u052f→…]*$/;

const require = createRequire(import.meta.filename);

/** cli-table3 knows how wide any script is drawn. It is slow, so plain text is measured without it. */
function widthOf(text: string): number {
  if (NARROW.test(text)) return text.length;
  const Table: typeof CliTable = require('cli-table3');
  const table = new Table({ chars: NO_BORDERS, style: { 'padding-left': 0, 'padding-right': 0, border: [] } });
  table.push([text], ['']);
  return table.toString().split('\n').at(-1)?.length ?? text.length;
}

function fold(line: string, width: number): string[] {
  if (widthOf(line) <= width) return [line];
  const characters = [...line];
  let fits = 1;
  while (widthOf(characters.slice(0, fits + 1).join('')) <= width) fits++;
  const blank = characters.lastIndexOf(' ', fits);
  const cut = blank > fits / 2 ? blank : fits;
  return [characters.slice(0, cut).join(''), ...fold(characters.slice(cut).join('').trimStart(), width)];
}

export function cell(text: string, paint?: Cell['paint']): Cell {
  return { text: oneLine(text), paint };
}

function naturalWidths(columns: readonly Column[], rows: readonly Cell[][][]): number[] {
  return columns.map(({ title }, i) =>
    rows.reduce(
      (widest, row) => Math.max(widest, ...(row[i] ?? []).map(({ text }) => widthOf(text))),
      Math.max(...title.split('\n').map(widthOf)),
    ),
  );
}

export function tableWidth(columns: readonly Column[], rows: readonly Cell[][][]): number {
  return naturalWidths(columns, rows).reduce((sum, width) => sum + width + GAP, -GAP);
}

/** Draws rows whose cells each hold one or more lines. Nothing is cut: on a narrow terminal, text folds. */
export function renderTable(columns: readonly Column[], rows: readonly Cell[][][], { width, paint }: Terminal): string {
  const widths = naturalWidths(columns, rows);
  let excess = width === undefined ? 0 : widths.reduce((sum, each) => sum + each + GAP, -GAP) - width;
  for (; excess > 0; excess--) {
    const slack = columns.map(({ foldsTo }, i) => (foldsTo === undefined ? 0 : (widths[i] ?? 0) - foldsTo));
    const widest = slack.indexOf(Math.max(...slack));
    if ((slack[widest] ?? 0) <= 0) break;
    widths[widest] = (widths[widest] ?? 0) - 1;
  }
  const head = columns.map(({ title }) => title.split('\n').map((text) => cell(text, paint.bold)));
  const lines: string[] = [];
  for (const row of [head, ...rows]) {
    const folded = row.map((cells, i) =>
      cells.flatMap((each) => fold(each.text, widths[i] ?? 0).map((text) => ({ ...each, text }))),
    );
    for (let n = 0; n < Math.max(...folded.map((cells) => cells.length)); n++) {
      const drawn = folded.map((cells, i) => {
        const { text = '', paint: colour } = cells[n] ?? {};
        return (colour && text ? colour(text) : text) + ' '.repeat(Math.max(0, (widths[i] ?? 0) - widthOf(text)) + GAP);
      });
      lines.push(drawn.join('').trimEnd());
    }
  }
  return lines.join('\n');
}
