import type { Emit } from '../../events.js';
import type { Statement } from '../../sql/script.js';
import { reportWarning } from '../server-warnings.js';

interface Notice {
  message?: string;
  severity?: string;
  code?: string;
  routine?: string;
}

const NAME_TOO_LONG = '42622';
const NO_TRANSACTION = '25P01';

/** Reports the server's notices, each with the statement that it is about. */
export class Notices {
  private running?: { batch: readonly Statement[]; progress: { completed: number } };
  /** What each statement has been reported for. The server says some things twice. */
  private readonly reported = new WeakMap<Statement, Set<string>>();

  constructor(private readonly emit: Emit) {}

  /** Runs the `work` that sends these statements. `progress` counts those that have completed. */
  async about<T>(batch: readonly Statement[], work: () => Promise<T>, progress = { completed: 0 }): Promise<T> {
    this.running = { batch, progress };
    try {
      return await work();
    } finally {
      this.running = undefined;
    }
  }

  /** Names are shortened while the whole batch is parsed, so the notice does not come with its statement. */
  private statementsWithName(batch: readonly Statement[], message: string): Statement[] {
    const name = /"(.*?)" /s.exec(message)?.[1]?.toLowerCase() ?? '';
    return batch.filter(({ text }) => text.toLowerCase().includes(name));
  }

  hear({ message = '', severity, code, routine }: Notice): void {
    const { running, emit } = this;
    // The code of a warning is not translated, as its severity is.
    const isWarning = severity === 'WARNING' || code?.startsWith('01') || code === NAME_TOO_LONG;
    const current = running?.batch[running.progress.completed];
    const named = running && code === NAME_TOO_LONG ? this.statementsWithName(running.batch, message) : [];
    const statements = named.length > 0 ? named : current ? [current] : [];
    if (!isWarning && routine === 'exec_stmt_raise') emit({ type: 'log', message });
    // The warning that there is no transaction answers our own ROLLBACK.
    else if (statements.length === 0 && isWarning && code !== NO_TRANSACTION) emit({ type: 'warning', message });
    else {
      for (const statement of statements) {
        const said = this.reported.get(statement) ?? new Set();
        if (said.has(message)) continue;
        if (routine !== 'exec_stmt_raise') this.reported.set(statement, said.add(message));
        reportWarning(emit, statement, { message, isNoise: !isWarning || code === NO_TRANSACTION });
      }
    }
  }
}
