/** What a migrator tells its caller while it works. More types may be added. */
export type MigratorEvent =
  /** A command that changes a database names it first. */
  | { type: 'target'; database: string }
  /** A `detail` is what --verbose adds. `file` and `line` are set for what the server says about a statement. */
  | { type: 'notice' | 'warning' | 'detail'; message: string; file?: string; line?: number }
  /** From a migration: `db.log`, or a notice that the server raised. */
  | { type: 'log'; message: string }
  /** `blocking` says that the thread is held while a statement runs, so that no signal handler can run. */
  | { type: 'start'; direction: 'up' | 'down'; id: string; file: string; blocking: boolean }
  /** At its end, `check` says what it has checked, and what it could not. */
  | { type: 'checked' | 'not-checked'; message: string }
  /** A migration starts on a scratch database. */
  | { type: 'replay'; direction: 'up' | 'down'; id: string; file: string }
  | { type: 'progress'; id: string; unit: 'statement' | 'row'; done: number; total: number }
  /** How far a long statement has got, in the words of the server or of the tool that runs it. */
  | { type: 'server-progress'; message: string }
  /** `ran` is false when only the history changed: a marked migration, or a forced breakpoint. */
  | { type: 'finish'; direction: 'up' | 'down'; id: string; file: string; durationMs: number; ran: boolean };

export type Emit = (event: MigratorEvent) => void;
