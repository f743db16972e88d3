// Goes through the statements of a run, and decides on each. What depends on a text that is prepared while the run is
// under way is left for the statement's turn.
import type { Statement } from '../../../sql/script.js';
import type { TableTracker } from '../../../sql/statements/table-tracker.js';
import type { OnlineForm, OnlineRequest, OnlineScript, OnlineSubstitution } from '../../schema/live-changes.js';
import type { Decision } from './plan-alteration.js';
import { runsUnknownSql, Turns } from './plan-at-turn.js';
import { isIndirect, type LiveView, planStatement, type Subject, tablesAtStake } from './plan-statement.js';
import { givesText, textKnownAhead } from './prepared.js';
import { Probes } from './probes.js';
import { ScriptState } from './script-state.js';
import { trackerOf, uniqueKeys } from './tables.js';

/** A decision, and what is left for the statement's turn: only to read the texts that are prepared, or to judge it. */
type Plan = Decision & { atTurn?: 'read' | 'judge' };

class Planner {
  private readonly turns: Turns;
  /**
   * The words, in lower case, of the statements that may have made up a text which is not known. It is empty until the
   * plan has passed the EXECUTE of such a text.
   */
  private readonly unknownWords = new Set<string>();

  constructor(
    private readonly request: OnlineRequest,
    private readonly live: LiveView,
    private readonly tables: TableTracker,
  ) {
    this.turns = new Turns(request);
  }

  private noteUnknownText({ statements }: OnlineScript): void {
    for (const { verb, text } of statements)
      if (/^(SET|SELECT|PREPARE|EXECUTE)$/.test(verb))
        for (const word of text.toLowerCase().split(/[^\p{L}\p{N}_$]+/u)) this.unknownWords.add(word);
  }

  /** `mayMeetLargeTable` is false for a database that is being built from nothing. */
  private async plan(subject: Subject, state: ScriptState, mayMeetLargeTable: boolean): Promise<Plan> {
    const { written, statement } = subject;
    if (isIndirect(statement)) return mayMeetLargeTable ? { refusals: [runsUnknownSql(written)] } : {};
    if (statement.verb === 'PREPARE')
      return mayMeetLargeTable && !this.turns.texts.has(statement) ? { atTurn: 'read' } : {};
    if (statement.verb === 'EXECUTE') {
      if (!mayMeetLargeTable) return {};
      this.noteUnknownText(state.script);
      return { atTurn: 'judge' };
    }
    const decision = await planStatement(subject, state, this.live);
    const tables = this.unknownWords.size > 0 || decision.isUntried ? tablesAtStake(subject) : [];
    if (tables.length === 0 || decision.isBatched || decision.isFinal || subject.isAllowed) return decision;
    // A refusal stands, so that it comes before anything has changed, unless such a text may be about the same table.
    const mayBeOutdated = tables.some(({ name }) => this.unknownWords.has(name.toLowerCase()));
    return decision.refusals?.length && !mayBeOutdated
      ? decision
      : { substitution: decision.substitution, atTurn: 'judge' };
  }

  private decideAt(script: OnlineScript, index: number, { atTurn, substitution }: Plan): OnlineSubstitution['decide'] {
    return async (connection) => {
      await this.turns.readTexts(script, index, connection);
      const decision = atTurn === 'judge' ? await this.turns.decide(script, index) : { substitution };
      const form = decision.substitution;
      return decision.refusals?.[0] ?? (form && { sendAs: undefined, otherwise: undefined, ...form });
    };
  }

  private readTextsAhead({ statements }: OnlineScript): void {
    for (const statement of statements.filter(givesText)) {
      const text = textKnownAhead(statement, statements);
      if (text !== undefined) this.turns.texts.set(statement, text);
    }
  }

  private async note({ statement, operation }: Subject, state: ScriptState): Promise<void> {
    const table = state.noteTables(operation);
    if (table && operation.kind === 'create-table' && (await this.request.isLarge({ name: table.name.name })))
      await this.live.probes.create(table, operation, statement);
  }

  async formOf(script: OnlineScript): Promise<OnlineForm> {
    const { request, tables, turns } = this;
    const { probes } = this.live;
    const state = new ScriptState(request, script, tables);
    const mayMeetLargeTable = request.tables.length > 0 || (tables.present.length > 0 && (await request.isLarge()));
    this.readTextsAhead(script);
    const form: OnlineForm = { substitutions: [], refusals: [], batched: [], isSplit: false };
    const isUnread = (statement: Statement): boolean => statement.verb === 'PREPARE' && !turns.texts.has(statement);
    let hasUnreadTexts = script.statements.slice(0, script.done).some(isUnread);
    for (const [i, written] of script.statements.entries()) {
      const subject = turns.subjectAt(script, i);
      const known = state.settings.length;
      state.noteSession(subject.statement);
      for (const text of state.settings.slice(known)) await probes.set(text);
      if (i < script.done) continue;
      const plan = await this.plan(subject, state, mayMeetLargeTable);
      await this.note(subject, state);
      if (plan.refusals?.length && !subject.isAllowed) form.refusals.push(...plan.refusals);
      if (plan.isBatched) form.batched?.push(written);
      else if (plan.atTurn || hasUnreadTexts) {
        const decide = this.decideAt(script, i, plan);
        form.substitutions.push({ first: i, last: i, parts: [], ...plan.substitution, decide });
        hasUnreadTexts = false;
      } else if (plan.substitution) form.substitutions.push({ first: i, last: i, ...plan.substitution });
    }
    await probes.connection.reset();
    return form;
  }
}

export async function planOnline(request: OnlineRequest): Promise<OnlineForm[]> {
  const connection = await request.connectAgain();
  try {
    return await Probes.during(connection, async (probes) => {
      const tables = trackerOf(connection, new Set(request.tables.map(({ name }) => name)));
      const planner = new Planner(request, { isAtTurn: false, probes, keys: await uniqueKeys(connection) }, tables);
      const forms: OnlineForm[] = [];
      for (const script of request.scripts) forms.push(await planner.formOf(script));
      return forms;
    });
  } finally {
    await connection.close();
  }
}
