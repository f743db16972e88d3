/**
 * Binary search for the fewest leading items on which something fails, given that it fails on all `count` of them.
 * `firstGuess` is tried first. If it fails, one item fewer is tried next, so a right guess takes only two tries.
 */
export async function fewestFailing(
  count: number,
  firstGuess: number,
  failsOn: (leading: number) => Promise<boolean>,
): Promise<number> {
  let [passes, fails] = [0, count];
  const narrow = async (guess: number): Promise<void> => {
    if (guess <= passes || guess >= fails) return;
    if (await failsOn(guess)) fails = guess;
    else passes = guess;
  };
  await narrow(firstGuess);
  if (fails === firstGuess) await narrow(firstGuess - 1);
  while (fails - passes > 1) await narrow((passes + fails) >> 1);
  return fails;
}
