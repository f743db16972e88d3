// Decides on a statement when its turn has come, from the live tables as the statements before it have left them.
import type { Statement } from '../../../sql/script.js';
import { operationOf } from '../../../sql/statements/read.js';
import type { Connection } from '../../connection.js';
import { cannotJudge, type OnlineRequest, type OnlineScript, type Refusal } from '../../schema/live-changes.js';
import type { Decision } from './plan-alteration.js';
import { isIndirect, planStatement, type Subject, tablesAtStake } from './plan-statement.js';
import { givesText, originOf, preparedStatement, textNow, textOnResuming } from './prepared.js';
import { Probes } from './probes.js';
import { ScriptState } from './script-state.js';
import { trackerOf, uniqueKeys } from './tables.js';

export function runsUnknownSql(statement: Statement): Refusal {
  return cannotJudge(statement, 'what it runs is not known before it does');
}

/** Batches are planned before a run starts. */
function needsBatches(statement: Statement): Refusal {
  return {
    statement,
    reason: 'has to run in batches, which was not known before the prepared statements had run',
    remedy: 'Run the same command again.',
  };
}

export class Turns {
  /** The text of each PREPARE and EXECUTE IMMEDIATE, once it is known. */
  readonly texts = new Map<Statement, string | undefined>();
  /** The state after the first `noted` statements of its script. */
  private state?: ScriptState;
  private noted = 0;

  constructor(private readonly request: OnlineRequest) {}

  /** An EXECUTE whose text is not known stands for itself. A mark on its PREPARE holds for it too. */
  subjectAt(script: OnlineScript, index: number): Subject {
    const written = script.statements[index] as Statement;
    const origin = written.verb === 'EXECUTE' ? originOf(written, script.statements.slice(0, index)) : undefined;
    const text = origin && this.texts.get(origin);
    const statement = text === undefined ? written : preparedStatement(written, text);
    return {
      written,
      statement,
      operation: operationOf(statement),
      get isAllowed() {
        return script.isAllowed(written) || (origin !== undefined && script.isAllowed(origin));
      },
    };
  }

  private noteUpTo(state: ScriptState, end: number): void {
    for (; this.noted < end; this.noted++) {
      const { statement, operation } = this.subjectAt(state.script, this.noted);
      state.noteSession(statement);
      if (this.noted >= state.script.done) state.noteTables(operation);
    }
  }

  private stateBefore(script: OnlineScript, index: number): ScriptState {
    const { request } = this;
    const { scripts, connection, tables } = request;
    const names = new Set(tables.map(({ name }) => name));
    this.state ??= new ScriptState(request, scripts[0] as OnlineScript, trackerOf(connection, names));
    while (this.state.script !== script) {
      this.noteUpTo(this.state, this.state.script.statements.length);
      const next = scripts[scripts.indexOf(this.state.script) + 1] as OnlineScript;
      this.state = new ScriptState(request, next, this.state.tables);
      this.noted = 0;
    }
    this.noteUpTo(this.state, index);
    return this.state;
  }

  /**
   * Reads the text that this statement gives. A resumed run has prepared its earlier statements again, and their
   * texts are read at the first turn.
   */
  async readTexts({ statements, done }: OnlineScript, index: number, connection: Connection): Promise<void> {
    for (const earlier of statements.slice(0, Math.min(done, index)))
      if (earlier.verb === 'PREPARE' && !this.texts.has(earlier))
        this.texts.set(earlier, await textOnResuming(connection, earlier));
    const statement = statements[index] as Statement;
    if (givesText(statement)) this.texts.set(statement, await textNow(connection, statement));
  }

  async decide(script: OnlineScript, index: number): Promise<Decision> {
    const subject = this.subjectAt(script, index);
    const { written, statement, isAllowed } = subject;
    if (isAllowed) return {};
    if (statement.verb === 'EXECUTE' || isIndirect(statement)) return { refusals: [runsUnknownSql(written)] };
    if (tablesAtStake(subject).length === 0) return {};
    const state = this.stateBefore(script, index);
    // The migration's own connection may be in a transaction, which making a probe would commit.
    const connection = await this.request.connectAgain();
    try {
      return await Probes.during(connection, async (probes) => {
        const keys = await uniqueKeys(connection);
        for (const text of state.settings) await probes.set(text);
        const decision = await planStatement(subject, state, { isAtTurn: true, probes, keys });
        return decision.isBatched ? { refusals: [needsBatches(written)] } : decision;
      });
    } finally {
      await connection.close();
    }
  }
}
