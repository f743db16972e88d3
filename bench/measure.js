// Times whole processes, and prints what it finds.
import { fileURLToPath } from 'node:url';
import { launch } from '../test/support/workspace.js';

/** Node's arguments that make a process report its peak memory. */
export const WATCH_MEMORY = ['-r', fileURLToPath(new URL('peak-memory.cjs', import.meta.url))];

export async function time([program, ...args], cwd) {
  const started = performance.now();
  const { code, stdout, stderr } = await launch(program, args, { cwd }).done;
  const ms = performance.now() - started;
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}:\n${stderr || stdout}`);
  return { ms, mb: Number(/peak memory (\d+)/.exec(stderr)?.[1]) / 1024 };
}

/** Runs the trials in turn, each round starting one further on. Gives each one's median time, highest memory and latest counts. */
export async function inTurn(rounds, trials) {
  const names = Object.keys(trials).filter((name) => trials[name]);
  const samples = new Map(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let i = 0; i < names.length; i++) {
      const name = names[(round + i) % names.length];
      samples.get(name).push(await trials[name]());
    }
  }
  return Object.fromEntries(
    [...samples].map(([name, all]) => {
      const times = all.map(({ ms }) => ms).sort((a, b) => a - b);
      return [
        name,
        { ms: times[times.length >> 1], times, counts: all.at(-1).counts, mb: Math.max(...all.map(({ mb }) => mb)) },
      ];
    }),
  );
}

/** Prints the results. `against` lists, for a trial, the trials to divide its time by. */
export function report(title, results, against) {
  console.log(`\n${title}`);
  for (const [name, { ms, times, mb, counts }] of Object.entries(results)) {
    const ratios = (against[name] ?? [])
      .filter((other) => results[other])
      .map((other) => `${(ms / results[other].ms).toFixed(2)} of ${other}`);
    const range = `(${Math.round(times[0])}–${Math.round(times.at(-1))})`;
    const trips = counts ? [`round trips: ${counts.trips}, connections: ${counts.connections}`] : [];
    const notes = [...ratios, ...trips, ...(mb ? [`${Math.round(mb)} MB`] : [])].join(', ');
    console.log(`  ${name.padEnd(24)}${String(Math.round(ms)).padStart(7)} ms ${range.padEnd(15)} ${notes}`.trimEnd());
  }
}
