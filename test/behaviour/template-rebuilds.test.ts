import { afterEach, describe, expect, test, vi } from 'vitest';
import { query } from '../support/database.js';
import { engines, project, tables } from '../support/project.js';

afterEach(() => vi.unstubAllEnvs());

/** `next` takes a test database, and gives the reason for the build that this caused, if any. */
async function seeded(engine, module) {
  const p = await project(engine, tables('a'));
  p.put({
    'settings.ts': module,
    'seed.ts': "import { id } from './settings'; export default (db) => db.table('a').insert([{ id }]);",
  });
  const next = async () => {
    p.events.length = 0;
    const { url, drop } = await p.migrator({ seed: 'seed.ts' }).testDatabase();
    const [[id]] = await query(url, 'SELECT id FROM a');
    await drop();
    const reason = p.events.map(({ message }) => /^Building the template.*since (.*)/.exec(message)?.[1]).find(Boolean);
    return { url, id, reason };
  };
  return { p, next };
}

describe.each(engines)('a template on %s', (engine) => {
  test('is kept when variables lead to a test database, or name the worker', async () => {
    const { p, next } = await seeded(
      engine,
      `export const id = 1, { DATABASE_URL, APP_DB, JEST_WORKER_ID } = process.env;
       process.env.LOADED_ON_${engine} ??= 'yes';`,
    );
    vi.stubEnv('APP_DB', p.url);
    const first = await next();
    expect(first.reason).toBe('there is none for these settings.');
    vi.stubEnv('DATABASE_URL', first.url).stubEnv('APP_DB', first.url).stubEnv('JEST_WORKER_ID', '2');
    expect((await next()).reason).toBeUndefined();
  });
});

test('a template says what has changed, and is built from the new values', async () => {
  const { next } = await seeded('sqlite', 'export const id = Number(process.env.FIRST_ID ?? 1);');
  await next();
  vi.stubEnv('FIRST_ID', '2');
  expect(await next()).toMatchObject({ id: 2, reason: expect.stringMatching(/^an environment variable.*FIRST_ID/) });
});

test('a template is kept when the SQLite file of the application changes', async () => {
  const { p, next } = await seeded('sqlite', '');
  p.put({ 'settings.ts': `export const id = 1, file = ${JSON.stringify(p.url.slice('sqlite:'.length))};` });
  await next();
  await p.migrator().commit();
  expect((await next()).reason).toBeUndefined();
});
