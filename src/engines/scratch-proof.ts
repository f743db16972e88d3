import { MilepostError } from '../errors.js';
import type { Address } from './address.js';

/**
 * A pooler or proxy may lead every name to one database. A scratch database's name is random, so a connection that
 * gives it as its own has reached the one that we made. This must be asked before anything else is sent.
 */
export async function proveScratch(
  address: Address,
  askName: () => Promise<unknown>,
  close: () => unknown,
): Promise<void> {
  if (!address.scratch) return;
  try {
    const reached = await askName();
    if (reached === address.database) return;
    throw new MilepostError(
      'UNSAFE_MIGRATION',
      `A connection to the scratch database reached the database "${reached}" instead.`,
      {
        hint: 'Nothing was run there. A pooler or proxy leads every name to that database. Set `scratch` (or --scratch) to a server that is reached directly.',
      },
    );
  } catch (error) {
    await close();
    throw error;
  }
}
