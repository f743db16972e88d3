import { knex } from './knex.js';
import { kysely } from './kysely.js';
import type { Library } from './library.js';
import type { LibraryName } from './naming.js';
import { sequelize } from './sequelize.js';
import { typeorm } from './typeorm.js';

export const LIBRARIES: Record<LibraryName, Library> = { knex, kysely, sequelize, typeorm };

export function switchOffAdvice({ title, runner }: Library): string {
  return `Milepost never writes ${title}'s history, so ${title}'s own runner would repeat what is committed here. Switch it off (${runner}).`;
}
