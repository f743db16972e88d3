import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { engines, failureOf, project, serverEngines, table, tables } from '../support/project.js';
import { freePort } from '../support/servers.js';

async function seeded(engine, text = 'INSERT INTO a VALUES (1);') {
  const p = await project(engine, tables('a'));
  p.put({ 'seed.sql': text });
  return { p, migrator: p.migrator({ seed: 'seed.sql' }) };
}

describe.each(engines)('seed on %s', (engine) => {
  test('it runs each time on a database that is up to date, and on no other', async () => {
    const { p, migrator } = await seeded(engine);
    expect(await failureOf(migrator.seed())).toMatchObject({
      code: 'NOT_UP_TO_DATE',
      hint: expect.stringContaining('migrate commit'),
    });
    expect(existsSync(`${p.root}/app.sqlite`)).toBe(false);
    await migrator.commit();
    const history = await p.query('SELECT * FROM migrations');
    expect(await migrator.seed()).toMatchObject({ seed: 'seed.sql' });
    await migrator.seed();
    expect(await p.query('SELECT * FROM migrations')).toEqual(history);
    p.write({ '1_a.sql': table('other') });
    expect((await failureOf(migrator.seed())).message).toContain('1_a.sql is modified');
    expect(await p.query('SELECT id FROM a')).toEqual([[1], [1]]);
  });

  test('it is refused where reset is, even with force', async () => {
    const { p, migrator } = await seeded(engine);
    await migrator.commit();
    expect((await failureOf(p.migrator({ seed: 'seed.sql', protected: true }).seed())).code).toBe('NOT_DISPOSABLE');
    await migrator.setup({ protect: true });
    expect((await failureOf(migrator.seed({ force: true }))).code).toBe('NOT_DISPOSABLE');
    expect(await p.query('SELECT id FROM a')).toEqual([]);
  });

  test('a failure says what is left', async () => {
    const { p, migrator } = await seeded(engine, 'INSERT INTO a VALUES (1);\nINSERT INTO b VALUES (1);');
    await migrator.commit();
    expect(await failureOf(migrator.seed())).toMatchObject({
      line: 2,
      hint: 'Nothing of this seed was applied. Fix the cause, and run the seed again.',
    });
    expect(await p.query('SELECT id FROM a')).toEqual([]);
  });
});

test('the command asks nothing, and needs the setting', async () => {
  const { p, migrator } = await seeded('sqlite');
  await migrator.commit();
  expect(await p.run('seed')).toMatchObject({ code: 2, stderr: expect.stringContaining('no seed') });
  p.put({ 'migrate.config.mjs': "export default { seed: 'seed.sql' };" });
  expect((await p.ok('seed')).stdout).toBe('✓ Ran seed.sql.\n');
});

test.each(serverEngines)('setup waits for a server that is starting, on %s', async (engine) => {
  const p = await project(engine);
  const [real, late] = [new URL(p.url), new URL(p.url)];
  late.hostname = '127.0.0.1';
  late.port = await freePort();
  const proxy = createServer((socket) => {
    const server = connect(real.port, real.hostname);
    for (const each of [socket, server]) each.on('error', () => {});
    socket.pipe(server).pipe(socket);
  });
  onTestFinished(() => void proxy.close());
  const onEvent = ({ type }) => type === 'notice' && !proxy.listening && proxy.listen(late.port, late.hostname);
  const migrator = p.migrator({ connection: late.href }, { onEvent });
  expect((await failureOf(migrator.setup())).code).toBe('CONNECTION_FAILED');
  expect(await migrator.setup({ create: true, wait: '30s' })).toMatchObject({ createdHistory: true });
});
