import { useCompileCache } from './compile-cache.js';

export async function main(): Promise<void> {
  // Only what is loaded after this comes from the cache.
  useCompileCache();
  const { createProgram } = await import('./program.js');
  await createProgram().parseAsync();
  // A pool or a timer that a migration left open must not keep the command from ending.
  const streams = [process.stdout, process.stderr];
  await Promise.all(streams.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  setImmediate(() => process.exit());
}
