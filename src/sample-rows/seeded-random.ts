/** A random number generator with a fixed seed, so that every run finds the same sample rows. */
export function seededRandom(): (below: number) => number {
  let state = 20_260_301;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}
