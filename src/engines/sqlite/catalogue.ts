import type { Catalogue } from '../catalogue.js';
import { ddl } from './ddl.js';
import { readSchema } from './read-schema.js';
import { scratch } from './scratch.js';

export const catalogue: Catalogue = { read: readSchema, ddl, scratch };
