const waiting = new Set<() => void>();

function giveUp(): void {
  // Only the innermost: its failure lets the others go on.
  [...waiting].at(-1)?.();
  setImmediate(() => {});
}

/**
 * Waits for a promise from the user's code. If the event loop runs empty first, the promise can never settle, and
 * Node would exit with 0; this rejects instead.
 */
export async function settle<T>(promise: Promise<T> | T): Promise<T> {
  let fail = (): void => {};
  const stuck = new Promise<never>((_resolve, reject) => {
    fail = () => reject(new Error('It waits for a promise that can never settle.'));
  });
  if (waiting.size === 0) process.on('beforeExit', giveUp);
  waiting.add(fail);
  try {
    return await Promise.race([promise, stuck]);
  } finally {
    waiting.delete(fail);
    if (waiting.size === 0) process.off('beforeExit', giveUp);
  }
}
