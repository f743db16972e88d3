import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tokensOf } from '../../../sql/tokens.js';
import type { ScratchMaker } from '../../schema/catalogue.js';

export const scratch: ScratchMaker = {
  identify: async () => '',
  optionsOf: async () => ({ clause: '', settings: {} }),
  async create({ server }) {
    const folder = mkdtempSync(join(tmpdir(), 'milepost_scratch_'));
    // Nothing here has to survive a crash.
    const initSql = `PRAGMA synchronous = OFF;\n${server.initSql ?? ''}`;
    return {
      address: { ...server, database: join(folder, 'scratch.sqlite'), initSql },
      drop: async () => rmSync(folder, { recursive: true, force: true }),
    };
  },
  outsideTest: async () => (statement) =>
    statement.verb === 'ATTACH' ||
    (statement.verb === 'VACUUM' && tokensOf(statement).some(({ key }) => key === 'INTO')),
};
