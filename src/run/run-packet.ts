import type { Packets, ServerClock } from '../engines/connection.js';
import { checksumOf } from '../sql/checksum.js';
import type { Statement } from '../sql/script.js';
import type { Together } from './quick-steps.js';
import { progressOf, Recorder } from './recorder.js';
import { summary } from './result.js';
import { gaveWay } from './retry.js';
import { type Run, type Step, statementsOf } from './step.js';

/** The server finishes a packet even for a runner that was killed, so a packet stays short. */
const MOST_CHARACTERS = 40_000;

type Part = Statement | string;

/** A step's statements, with a record before each schema change and at the end. Its data statements take no time. */
function partsOf(run: Run, step: Step, clock: ServerClock): Part[] {
  const recorder = new Recorder(run, step);
  const statements = statementsOf(step);
  const memory = run.connection.resumption.memory(statements);
  const parts: Part[] = [clock.startStep];
  statements.forEach((statement, done) => {
    if (statement.effect === 'standalone') {
      const progress = {
        ...progressOf(statements, done),
        running: done + 1,
        runningChecksum: checksumOf(statements, done + 1),
      };
      parts.push(...recorder.progress(progress, done > 0 ? { memory } : {}));
      // A statement that cannot be parsed makes no implicit commit, and the data or the step before it must stay.
      if (statements[done - 1]?.effect !== 'standalone') parts.push('COMMIT');
      recorder.saved(progress);
    }
    parts.push(statement);
  });
  return [...parts, ...recorder.finish('ran', clock)];
}

/** After a failure, stores how far a step got, and says whether that is all the way. `ran` are the parts that ran. */
async function settle(run: Run, step: Step, ran: readonly Part[]): Promise<boolean> {
  const recorder = new Recorder(run, step);
  const statements = statementsOf(step);
  await recorder.refresh();
  if (recorder.record?.committed) return true;
  // Data is committed together with a record. Of a schema change, only its result tells.
  const done = recorder.record?.progress?.running ?? 0;
  if (ran.includes(statements[done - 1] as Statement)) {
    await run.connection.commit(recorder.progress(progressOf(statements, done)));
    await recorder.refresh();
  } else await recorder.retract();
  step.entry.record = recorder.record;
  return false;
}

/** Sends the first few of these steps in one packet, with all their records. */
export async function runAsPacket(run: Run, steps: readonly Step[], packets: Packets): Promise<Together> {
  const parts: Part[] = [packets.clock.start];
  const sent: { step: Step; from: number; to: number }[] = [];
  let size = 0;
  for (const step of steps) {
    if (step.entry.record || size >= MOST_CHARACTERS) break;
    const own = partsOf(run, step, packets.clock);
    for (const part of own) size += typeof part === 'string' ? part.length : part.text.length;
    sent.push({ step, from: parts.length, to: parts.push(...own) - 1 });
  }
  if (sent.length === 0) return { committed: [], alone: 1 };
  parts.push('COMMIT');
  const { times, error } = await packets.send(parts);
  const ran = parts.slice(0, times.length);
  let finished = sent.filter(({ to }) => ran.includes('COMMIT', to)).length;
  let fatal: unknown = error;
  if (error && error.kind !== 'connection-lost') {
    try {
      const undone = await run.connection.rollback();
      while (finished < sent.length && (await settle(run, sent[finished]?.step as Step, ran))) finished++;
      // A step that gave way to other traffic is tried again alone.
      if (undone && gaveWay(error)) fatal = undefined;
    } catch (cause) {
      fatal = cause;
    }
  }
  const committed = sent
    .slice(0, finished)
    .map(({ step, from, to }) =>
      summary(step, { ran: true, durationMs: Math.round(Number(times[to]) - Number(times[from])) }),
    );
  return { committed, alone: error ? 1 : 0, fatal: finished < sent.length ? fatal : undefined };
}
