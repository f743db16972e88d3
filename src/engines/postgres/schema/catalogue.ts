import type { Catalogue } from '../../schema/catalogue.js';
import { alter } from './alter.js';
import { databases } from './databases.js';
import { clauses, ddl } from './ddl.js';
import { defaultsBefore, widestDefaults } from './default-privileges.js';
import { facts } from './facts.js';
import { publications } from './publications.js';
import { readSchema } from './read-schema.js';
import { addRights } from './rights.js';
import { rows } from './rows.js';
import { scratch } from './scratch.js';
import { serverPrograms } from './server-programs.js';

export const catalogue: Catalogue = {
  read: readSchema,
  addRights,
  beyondModel: { publications, facts, defaultsBefore, widestDefaults },
  clauses,
  ddl,
  alter,
  rows,
  scratch,
  serverPrograms,
  databases,
};
