import type { MigrationStatus } from '../run/commands/status.js';
import { wallClock } from '../time/zone.js';
import { nextOf } from './status-summary.js';
import { type Cell, type Column, cell, renderTable, tableWidth } from './table.js';
import type { Terminal } from './terminal.js';

const COLOURS = { committed: 'green', pending: 'yellow', modified: 'red', missing: 'red', partial: 'red' } as const;

function stateText({ state, progress }: MigrationStatus): string {
  if (!progress) return state;
  const { direction, done, total } = progress;
  return [state, direction === 'down' && 'down', total > 0 && `${done}/${total}`].filter(Boolean).join(' ');
}

export function statusTable(
  migrations: readonly MigrationStatus[],
  { compact, pending }: { compact?: boolean; pending?: boolean },
  timeZone: string,
  terminal: Terminal,
): string {
  const { paint, width } = terminal;
  const next = nextOf(migrations);
  const time = (iso: string | null): string => (iso ? wallClock(new Date(iso), timeZone) : '-');
  // A place in a list that leaves some out would not be the migration's number.
  const number = (i: number): string => (pending ? '' : String(i + 1).padStart(String(migrations.length).length));
  const fields = migrations.map((migration, i) => ({
    '#': cell(`${migration === next ? '→' : ' '} ${number(i)}`),
    State: cell(stateText(migration), paint[COLOURS[migration.state]]),
    Breakpoint: cell(migration.breakpoint ? 'breakpoint' : '', paint.magenta),
    Group: cell(migration.repeatable ? 'repeat' : String(migration.group ?? '-')),
    Name: cell(migration.name),
    Committed: cell(time(migration.committedAt)),
    Created: cell(time(migration.createdAt), paint.dim),
    File: cell(migration.file, paint.dim),
  }));
  type Field = keyof (typeof fields)[number];
  const arrange = (groups: Field[][]): [Column[], Cell[][][]] => [
    groups.map((group) => ({
      title: group.join('\n').replace('#', '  #'),
      foldsTo: group.includes('Name') || group.includes('File') ? 12 : undefined,
    })),
    fields.map((row) => groups.map((group) => group.map((field) => row[field]))),
  ];
  if (compact) return renderTable(...arrange([['#'], ['State'], ['Breakpoint'], ['Group'], ['Name']]), terminal);
  // The file's name shows the time of its creation, and its name, so those two are the first to go.
  const all: Field[] = ['#', 'State', 'Breakpoint', 'Group', 'Name', 'Committed', 'Created', 'File'];
  const leftOut: Field[][] = width === undefined || width >= 110 ? [[], ['Created'], ['Created', 'Name']] : [[]];
  for (const without of leftOut) {
    const table = arrange(all.flatMap((field) => (without.includes(field) ? [] : [[field]])));
    if (width === undefined || tableWidth(...table) <= width) return renderTable(...table, terminal);
  }
  return renderTable(
    ...arrange([['#'], ['State', 'Breakpoint'], ['Group'], ['Name', 'File'], ['Committed', 'Created']]),
    terminal,
  );
}
