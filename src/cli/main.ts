import { createProgram } from './program.js';

await createProgram().parseAsync();

// A pool or a timer that a migration left open must not keep the command from ending.
const flushed = [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve)));
await Promise.all(flushed);
setImmediate(() => process.exit());
