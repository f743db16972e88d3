import type { MigratorEvent } from '../events.js';
import { formatDuration } from '../time/duration.js';
import { oneLine, printable, type Terminal } from './terminal.js';
import { wrapLine } from './wrap.js';

type Finish = Extract<MigratorEvent, { type: 'finish' }>;

const REDRAW_MS = 100;
const LOG_MS = 10_000;

function finishLine({ direction, file, durationMs, ran }: Finish, { paint }: Terminal): string {
  const name = oneLine(file);
  if (ran)
    return `${paint.green('✓')} ${direction === 'up' ? 'committed' : 'rolled back'} ${name} ${paint.dim(`(${formatDuration(durationMs)})`)}`;
  if (direction === 'up') return `${paint.green('✓')} marked ${name} ${paint.dim('(not run)')}`;
  return `${paint.yellow('!')} forced ${name}: only its record was removed; its changes stay`;
}

/** Gives the listener that shows a migrator's events. */
export function reportEvents(terminal: Terminal): (event: MigratorEvent & { project?: string }) => void {
  const { paintMessage: paint, flags } = terminal;
  const fitted = (text: string): string =>
    printable(text)
      .split('\n')
      .flatMap((line) => wrapLine(line, terminal.messageWidth))
      .join('\n');
  let current = '';
  let first: { done: number; at: number } | undefined;
  let drawnAt = -Infinity;
  return (event) => {
    const lead = event.project === undefined ? '' : `[${oneLine(event.project)}] `;
    switch (event.type) {
      case 'warning':
        return terminal.message(
          lead + fitted(`warning: ${event.message}`).replace('warning:', paint.yellow('warning:')),
        );
      case 'detail':
        if (flags.verbose) terminal.message(lead + paint.dim(printable(event.message)));
        return;
      case 'target':
      case 'notice':
      case 'log':
        if (!flags.quiet)
          terminal.message(
            lead +
              (event.type === 'target'
                ? `Database: ${paint.bold(oneLine(event.database))}`
                : event.type === 'log'
                  ? printable(event.message)
                  : fitted(event.message)),
          );
        return;
      case 'start':
        [current, first] = [event.file, undefined];
        if (flags.verbose) terminal.message(paint.dim(`running the ${event.direction} of ${oneLine(event.file)}`));
        return terminal.progress(`… ${lead}${event.file}`);
      case 'replay':
        return terminal.progress(`… on the scratch database, the ${event.direction} of ${event.file}`);
      case 'server-progress':
        // A log gets a line now and then, where a terminal has one that changes.
        if (!terminal.showsProgress && !flags.quiet && performance.now() - drawnAt > LOG_MS) {
          drawnAt = performance.now();
          terminal.message(lead + oneLine(event.message));
        }
        return terminal.progress(`… ${lead}${event.message}: ${current}`);
      case 'progress': {
        const now = performance.now();
        if (now - drawnAt < REDRAW_MS || !terminal.showsProgress) return;
        drawnAt = now;
        const { done, total, unit } = event;
        // From the first report, since a resumed walk did not do its earlier rows in this time.
        if (!first || done < first.done) first = { done, at: now };
        const rate = (done - first.done) / (now - first.at);
        const left =
          unit === 'row' && rate > 0 && total > done ? `, ${formatDuration((total - done) / rate)} left` : '';
        return terminal.progress(
          `… ${unit === 'row' ? `${done} of about ${total} rows` : `statement ${done + 1} of ${total}`}${left}: ${current}`,
        );
      }
      case 'finish':
        // Even a quiet run must say that a down did not run.
        if (!event.ran && event.direction === 'down' && (flags.quiet || flags.json || lead))
          return terminal.message(lead + finishLine(event, terminal));
        if (!lead || flags.verbose) terminal.result(lead + finishLine(event, terminal));
    }
  };
}
