import type { MigrationStatus } from '../run/commands/status.js';
import { wallClock } from '../time/zone.js';
import { nextOf } from './status-summary.js';
import { type Cell, type Column, cell, fitsTerminal, renderTable } from './table.js';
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
  const { paint } = terminal;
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
  const hasBreakpoint = migrations.some(({ breakpoint }) => breakpoint);
  const arrange = (details: Field[]): [Column[], Cell[][]] => {
    const shown: Field[] = ['#', 'State', 'Breakpoint', 'Group', ...details];
    const kept = shown.filter((field) => field !== 'Breakpoint' || hasBreakpoint || terminal.width === undefined);
    return [
      kept.map((field) => ({ title: field.replace('#', '  #'), foldsTo: field === 'Name' ? 12 : undefined })),
      fields.map((row) => kept.map((field) => row[field])),
    ];
  };
  // Each migration keeps to one line, so columns go until it fits. The file shows the name and the time of creation.
  const choices: Field[][] = [
    ['Name', 'Committed', 'Created', 'File'],
    ['Name', 'Committed', 'File'],
    ['Committed', 'File'],
    ['File'],
  ];
  const details = compact ? undefined : choices.find((each) => fitsTerminal(...arrange(each), terminal));
  return renderTable(...arrange(details ?? ['Name']), terminal);
}
