import type { Packets } from '../engines/connection.js';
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

/**
 * A step's statements, with a record before each schema change and at the end. Its data statements take no time.
 * Each record waits for the disk, so traceable statements in a row share one.
 */
async function partsOf(run: Run, step: Step, packets: Packets): Promise<Part[]> {
  const recorder = new Recorder(run, step);
  const statements = statementsOf(step);
  const traceable = await packets.tracer.traceable(statements);
  const memory = run.connection.resumption.memory(statements);
  const parts: Part[] = [packets.clock.startStep];
  let running = 0;
  statements.forEach((statement, done) => {
    if (statement.effect === 'standalone' && done >= running) {
      const isTraceable = traceable.has(statement) || undefined;
      running = done + 1;
      while (isTraceable && traceable.has(statements[running] as Statement)) running++;
      const progress = {
        ...progressOf(statements, done),
        running,
        runningChecksum: checksumOf(statements, running),
        traceable: isTraceable,
      };
      parts.push(...recorder.progress(progress, done > 0 ? { memory } : {}));
      // A statement that cannot be parsed makes no implicit commit, and the data or the step before it must stay.
      if (statements[done - 1]?.effect !== 'standalone') parts.push('COMMIT');
      recorder.saved(progress);
    }
    parts.push(statement);
  });
  return [...parts, ...recorder.finish('ran', packets.clock)];
}

/** After a failure, stores how far a step got, and says whether that is all the way. `ran` are the parts that ran. */
async function settle(run: Run, step: Step, ran: readonly Part[]): Promise<boolean> {
  const recorder = new Recorder(run, step);
  const statements = statementsOf(step);
  await recorder.refresh();
  if (recorder.record?.committed) return true;
  // Data is committed together with a record. Of a schema change, only its result tells.
  const { done = 0, running = 0 } = recorder.record?.progress ?? {};
  const changes = statements.slice(done, running).filter((statement) => ran.includes(statement)).length;
  if (changes > 0) {
    await run.connection.commit(recorder.progress(progressOf(statements, done + changes)));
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
    const own = await partsOf(run, step, packets);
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
