import type { State } from '../run/entries.js';
import type { MigrationStatus } from '../run/status.js';
import { count } from '../text/phrases.js';
import { wallClock } from '../time/zone.js';
import { type Cell, type Column, cell, renderTable, tableWidth } from './table.js';
import type { Terminal } from './terminal.js';

const COLOURS = { committed: 'green', pending: 'yellow', modified: 'red', missing: 'red', partial: 'red' } as const;

function nextOf(migrations: readonly MigrationStatus[]): MigrationStatus | undefined {
  return (
    migrations.find(({ progress }) => progress?.direction === 'up') ??
    migrations.find(({ state }) => state === 'pending')
  );
}

function stateText({ state, progress }: MigrationStatus): string {
  if (!progress) return state;
  const { direction, done, total } = progress;
  return [state, direction === 'down' && 'down', total > 0 && `${done}/${total}`].filter(Boolean).join(' ');
}

export function statusTable(
  migrations: readonly MigrationStatus[],
  layout: 'full' | 'compact',
  timeZone: string,
  terminal: Terminal,
): string {
  const { paint, width } = terminal;
  const next = nextOf(migrations);
  const time = (iso: string | null): string => (iso ? wallClock(new Date(iso), timeZone) : '-');
  const fields = migrations.map((migration, i) => ({
    '#': cell(`${migration === next ? '→' : ' '} ${String(i + 1).padStart(String(migrations.length).length)}`),
    State: cell(stateText(migration), paint[COLOURS[migration.state]]),
    Breakpoint: cell(migration.breakpoint ? 'breakpoint' : '', paint.magenta),
    Group: cell(String(migration.group ?? '-')),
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
  if (layout === 'compact')
    return renderTable(...arrange([['#'], ['State'], ['Breakpoint'], ['Group'], ['Name']]), terminal);
  const wide = arrange([['#'], ['State'], ['Breakpoint'], ['Group'], ['Name'], ['Committed'], ['Created'], ['File']]);
  if (width === undefined || tableWidth(...wide) <= width) return renderTable(...wide, terminal);
  return renderTable(
    ...arrange([['#'], ['State', 'Breakpoint'], ['Group'], ['Name', 'File'], ['Committed', 'Created']]),
    terminal,
  );
}

export function statusSummary(migrations: readonly MigrationStatus[]): string {
  if (migrations.length === 0) return 'No migrations yet. Write one with: migrate generate "Create users table"';
  const states = (Object.keys(COLOURS) as State[]).flatMap((state) => {
    const n = migrations.filter((migration) => migration.state === state).length;
    return n > 0 ? `${n} ${state}` : [];
  });
  const next = nextOf(migrations);
  const isCurrent = migrations.every(({ state }) => state === 'committed');
  return `${count(migrations.length, 'migration')}: ${states.join(', ')}.${isCurrent ? ' Up to date.' : next ? ` Next: #${migrations.indexOf(next) + 1}.` : ''}`;
}
