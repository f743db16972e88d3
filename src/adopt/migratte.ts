import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MilepostError } from '../errors.js';
import { decode } from '../files/decode.js';
import { moduleText } from '../migrations/module-text.js';
import { nameFromId } from '../migrations/names.js';
import type { Inventory } from '../run/plan/inventory.js';
import { bytesOf } from './find.js';
import { isMigratte, NotPlain, readPhp } from './php.js';

export interface Conversion {
  converted: { from: string; file: string }[];
  portByHand: { file: string; reason: string }[];
}

/** Turns each of Migratte's PHP files that has no twin yet into a module beside it. Its table needs no change. */
export function convertMigratte(inventory: Inventory, dryRun: boolean): Conversion {
  const { path, migrations } = inventory.source.folder;
  const { format, encoding } = inventory.database.config;
  const conversion: Conversion = { converted: [], portByHand: [] };
  for (const migration of migrations.filter(({ file }) => /\.php$/i.test(file))) {
    const { id, file: from } = migration;
    const bytes = bytesOf(inventory, migration);
    if (!isMigratte(bytes)) continue;
    try {
      const { name, up, down } = readPhp(bytes);
      const text = (part: Buffer): string =>
        decode(part, { path: '', file: 'a string in it', code: 'MIGRATION_INVALID' }, encoding);
      const content = moduleText({ name: name ? text(name) : nameFromId(id), up: text(up), down: down && text(down) });
      const file = `${id}.${format === 'js' ? 'js' : 'ts'}`;
      if (!dryRun) writeFileSync(join(path, file), content, { flag: 'wx' });
      conversion.converted.push({ from, file });
    } catch (error) {
      if (!(error instanceof NotPlain || error instanceof MilepostError)) throw error;
      conversion.portByHand.push({ file: from, reason: error.message });
    }
  }
  return conversion;
}
