import type { MigratorEvent } from '../events.js';
import { formatDuration } from '../time/duration.js';
import { oneLine, printable, type Terminal } from './terminal.js';
import { wrapText } from './wrap.js';

type EventOf<T extends MigratorEvent['type']> = MigratorEvent & { type: T };
type Finish = EventOf<'finish'>;

const REDRAW_MS = 100;
const LOG_MS = 10_000;

function finishLine({ direction, file, durationMs, ran }: Finish, { paint }: Terminal): string {
  const name = oneLine(file);
  if (ran)
    return `${paint.green('✓')} ${direction === 'up' ? 'committed' : 'rolled back'} ${name} ${paint.dim(`(${formatDuration(durationMs)})`)}`;
  if (direction === 'up') return `${paint.green('✓')} marked ${name} ${paint.dim('(not run)')}`;
  return `${paint.yellow('!')} forced ${name}: only its record was removed; its changes stay`;
}

function showFinish(event: Finish, lead: string, terminal: Terminal): void {
  const { flags } = terminal;
  // Even a quiet run must say that a down did not run.
  if (!event.ran && event.direction === 'down' && (flags.quiet || flags.json || lead))
    terminal.message(lead + finishLine(event, terminal));
  else if (!lead || flags.verbose) terminal.result(lead + finishLine(event, terminal));
}

/** `rate` is the number of rows or statements per millisecond. */
function progressText({ done, total, unit }: EventOf<'progress'>, rate: number): string {
  if (unit !== 'row') return `statement ${done + 1} of ${total}`;
  const left = rate > 0 && total > done ? `, ${formatDuration((total - done) / rate)} left` : '';
  return `${done} of about ${total} rows${left}`;
}

/** Gives the listener that shows a migrator's events. */
export function reportEvents(terminal: Terminal): (event: MigratorEvent & { project?: string }) => void {
  const { paintMessage: paint, flags } = terminal;
  const fitted = (text: string): string => wrapText(printable(text), terminal.messageWidth);
  let current = '';
  let first: { done: number; at: number } | undefined;
  let drawnAt = -Infinity;

  function inform(text: string): void {
    if (!flags.quiet) terminal.message(text);
  }

  function showServerProgress({ message }: EventOf<'server-progress'>, lead: string): void {
    // A log file cannot redraw a progress line, so it gets a new line at intervals.
    if (!terminal.showsProgress && !flags.quiet && performance.now() - drawnAt > LOG_MS) {
      drawnAt = performance.now();
      terminal.message(lead + oneLine(message));
    }
    terminal.progress(`… ${lead}${message}: ${current}`);
  }

  function showProgress(event: EventOf<'progress'>, lead: string): void {
    const now = performance.now();
    const isLogged = !terminal.showsProgress && !flags.quiet && event.unit === 'row';
    if (isLogged ? now - drawnAt < LOG_MS : now - drawnAt < REDRAW_MS || !terminal.showsProgress) return;
    drawnAt = now;
    // The rate is measured from the first report, because a resumed run did its earlier rows before it started.
    if (!first || event.done < first.done) first = { done: event.done, at: now };
    const text = `${progressText(event, (event.done - first.done) / (now - first.at))}: ${current}`;
    if (isLogged) terminal.message(lead + oneLine(text));
    else terminal.progress(`… ${text}`);
  }

  return (event) => {
    const lead = event.project === undefined ? '' : `[${oneLine(event.project)}] `;
    switch (event.type) {
      case 'warning':
        return terminal.message(
          fitted(`${lead}warning: ${event.message}`).replace('warning:', paint.yellow('warning:')),
        );
      case 'detail':
        if (flags.verbose) terminal.message(lead + paint.dim(printable(event.message)));
        return;
      case 'target':
        return inform(`${lead}Database: ${paint.bold(oneLine(event.database))}`);
      case 'notice':
        return inform(fitted(lead + event.message));
      case 'log':
        return inform(lead + printable(event.message));
      case 'start':
        [current, first] = [event.file, undefined];
        if (flags.verbose) terminal.message(paint.dim(`running the ${event.direction} of ${oneLine(event.file)}`));
        return terminal.progress(`… ${lead}${event.file}`);
      case 'replay':
        return terminal.progress(`… on the scratch database, the ${event.direction} of ${event.file}`);
      case 'server-progress':
        return showServerProgress(event, lead);
      case 'progress':
        return showProgress(event, lead);
      case 'finish':
        return showFinish(event, lead, terminal);
    }
  };
}
