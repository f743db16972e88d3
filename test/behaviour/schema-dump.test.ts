import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { configurationOf } from '../../src/config/load.js';
import { MigrationSource } from '../../src/run/plan/source.js';
import { staleDump } from '../../src/schema-dump/schema-dump.js';
import { withReplay } from '../../src/scratch/replay.js';
import { withScratchServer } from '../../src/scratch/scratch-server.js';
import { PEER_MODULES } from '../support/peers.js';
import { engines, failureOf, project, sections, servers, table, tables } from '../support/project.js';
import { startPostgres } from '../support/servers.js';

const settings = { schemaDump: 'db/dump.sql' };
const dumpOf = (p) => readFileSync(join(p.root, settings.schemaDump), 'utf8');

async function staleness(p, connection = p.url) {
  const config = await configurationOf({ ...settings, connection }, p.root, {}).config();
  const context = { config, emit() {} };
  const source = new MigrationSource(context);
  return withScratchServer(context, (server) =>
    withReplay(context, server, async (replay) => {
      await replay.apply(await source.loadAll(source.folder.migrations, replay.dialect));
      return staleDump(config, replay);
    }),
  );
}

describe.each(engines)('the schema dump on %s', (engine) => {
  test('comes from the folder, and is stale after a change to either', { tags: 'long' }, async () => {
    const p = await project(engine, tables('a'));
    await p.query('CREATE TABLE by_hand (id int)');
    expect(await staleness(p)).toContain('does not exist');
    p.configure(settings);
    expect(await p.json('schema', '--write')).toMatchObject({ exit: 0, changed: true });
    expect(dumpOf(p).match(/CREATE TABLE \W?\w+/g)).toEqual([expect.stringMatching(/\Wa$/)]);
    expect(await p.allTables()).toEqual(['by_hand']);
    p.put({ 'db/dump.sql': dumpOf(p).replaceAll('\n', '\r\n') });
    expect(await p.migrator(settings).schema({ write: true })).toMatchObject({ changed: false });
    expect(await staleness(p)).toBeUndefined();
    p.write({ '2_b.sql': table('b') });
    expect(await staleness(p)).toContain('table b is not in the dump');
    p.remove('2_b.sql');
    p.put({ 'db/dump.sql': dumpOf(p).replace(/\bid\b/, 'other') });
    expect(await staleness(p)).toContain('a.other');
  });

  test('is kept current by dev and reset, but not by a dry run', { tags: 'long' }, async () => {
    const p = await project(engine, tables('a'));
    await p.migrator(settings).dev({ dryRun: true });
    expect(existsSync(join(p.root, 'db'))).toBe(false);
    await p.migrator(settings).dev();
    expect(await staleness(p)).toBeUndefined();
    p.write({ '2_b.sql': table('second') });
    await p.migrator(settings).reset({ confirm: () => true });
    expect(dumpOf(p)).toContain('second');
  });
});

test('a dump needs a file of its own, and dev only warns of that', async () => {
  const p = await project('sqlite', tables('a'));
  expect((await failureOf(p.migrator().schema({ write: true }))).message).toContain('No file is set');
  p.put({ 'db/dump.sql': 'kept' });
  await p.migrator({ ...settings, schemaFile: settings.schemaDump }).dev();
  expect(p.events).toContainEqual({ type: 'warning', message: expect.stringContaining('was not updated') });
  expect({ dump: dumpOf(p), tables: await p.tables() }).toEqual({ dump: 'kept', tables: ['a'] });
});

async function started(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server.url;
}

const hasPeers = ['postgres-13', 'postgres-18'].every((name) => existsSync(join(PEER_MODULES, name, 'native/bin')));

test.runIf(servers.postgres && hasPeers)('a dump of PostgreSQL 13 holds on 18', { tags: 'long' }, async () => {
  const [old, current] = await Promise.all(['13', '18'].map((version) => started(startPostgres({ version }))));
  const p = await project('sqlite', {
    '1_a.sql': sections(`CREATE TABLE a (x int NOT NULL, at timestamp DEFAULT (now() AT TIME ZONE 'utc'));
      ALTER TABLE a RENAME x TO id; CREATE VIEW v AS SELECT id, trim(id::text) AS t FROM a WHERE id > 1;`),
  });
  await p.migrator({ ...settings, connection: current }).schema({ write: true });
  const printedBy18 = dumpOf(p).split('\n').slice(2);
  expect(await staleness(p, old)).toBeUndefined();
  await p.migrator({ ...settings, connection: old }).schema({ write: true });
  expect(dumpOf(p).split('\n').slice(2)).not.toEqual(printedBy18);
  expect(await staleness(p, current)).toBeUndefined();
  p.write({ '2_rows.sql': sections('INSERT INTO a VALUES (1);') });
  expect(await staleness(p, current)).toBeUndefined();
  p.edit('1_a.sql', 'id > 1', 'id > 2');
  expect(await staleness(p, current)).toContain('view v has another definition');
});
