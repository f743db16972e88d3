import type { Dialect, EngineName } from '../dialect.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { sqlite } from './sqlite.js';

/** Each engine's dialect with a server's default settings, for SQL that is read without a connection. */
export const DIALECTS: Record<EngineName, Dialect> = { sqlite, postgres, mysql };
