import {
  closeSync,
  constants,
  copyFileSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, MilepostError } from '../../../errors.js';
import type { Databases } from '../../schema/databases.js';
import { sessionLock } from '../lock.js';
import { clauses } from './ddl.js';

const CONTENTS = `SELECT name, type AS kind FROM pragma_table_list
  WHERE schema = 'main' AND type <> 'shadow' AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY type DESC`;

/** The folder is this user's alone, since another user could otherwise put a template of their own there. */
function pathOf(name: string): string {
  const user = process.getuid?.();
  const folder = join(tmpdir(), `milepost-test-databases-${user ?? 'user'}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (user !== undefined && lstatSync(folder).uid !== user)
    throw new MilepostError('SETTINGS', `The folder ${folder} belongs to another user.`, {
      hint: 'Set TMPDIR to a folder of your own.',
    });
  return join(folder, name);
}

export const databases: Databases = {
  hasSchemas: false,

  contents: async (connection) =>
    (await connection.select(CONTENTS)).rows.map(({ name, kind }) => ({
      kind: kind === 'view' ? kind : 'table',
      name: String(name),
      drop: `DROP ${kind === 'view' ? 'VIEW' : 'TABLE'} IF EXISTS ${clauses.name(String(name))}`,
    })),

  list: async () => readdirSync(pathOf('')).flatMap((file) => /^(.*)\.sqlite$/.exec(file)?.[1] ?? []),

  lock(_, name) {
    // A lock is named after a file that exists.
    closeSync(openSync(pathOf(name), 'a'));
    return sessionLock(pathOf(name));
  },

  prepareTemplate: async (_, built, name) => async () => {
    // The scratch database may be on another file system.
    const unfinished = pathOf(`${name}.${process.pid}`);
    copyFileSync(built.address.database, unfinished);
    renameSync(unfinished, pathOf(`${name}.sqlite`));
  },

  async copy({ server }, template, name) {
    const database = pathOf(`${name}.sqlite`);
    try {
      copyFileSync(pathOf(`${template}.sqlite`), database, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
    return { ...server, database };
  },

  async drop(_, name) {
    for (const suffix of ['', '-wal', '-shm', '-journal', '-lock'])
      rmSync(pathOf(`${name}.sqlite${suffix}`), { force: true });
  },
};
