import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project, table, tables } from '../support/project.js';
import { olderCheckout, PRICES } from '../support/squashed.js';

describe.each(engines)('what a baseline covers, on %s', (engine) => {
  test('is neither run nor undone by a checkout from before the squash', async () => {
    const p = await project(engine, PRICES);
    await p.migrator().squash();
    for (const name of Object.keys(PRICES)) p.remove(name);
    await p.migrator().commit();
    await p.query('INSERT INTO prices VALUES (500)');
    olderCheckout(p);
    const older = p.migrator({ migrationsDir: 'older' });
    expect(ids(await older.commit())).toEqual([]);
    expect((await failureOf(older.rollback({ file: '2_cents' }))).message).toContain('it never ran here');
    await older.rollback({ force: true });
    expect(ids(await older.commit())).toEqual([]);
    await older.goto(1, { force: true });
    expect(await p.column('SELECT amount FROM prices')).toEqual([500]);
  });

  test('stays recorded when the baseline is rolled back by force, which leaves its changes', async () => {
    const p = await project(engine, PRICES);
    await p.migrator().squash();
    await p.migrator().commit();
    await p.migrator().rollback({ force: true });
    expect(await p.states()).toEqual(['pending']);
    olderCheckout(p);
    expect(ids(await p.migrator({ migrationsDir: 'older' }).commit())).toEqual([]);
    await p.query('DROP TABLE prices');
    expect(ids(await p.migrator().commit())).toEqual(['2_baseline']);
  });

  test('is refused by a checkout from before the squash where the history has only the baseline', async () => {
    const p = await project(engine, PRICES);
    await p.migrator().squash();
    await p.migrator().commit();
    await p.query('DELETE FROM migrations WHERE id < 0; INSERT INTO prices VALUES (500)');
    olderCheckout(p);
    const older = p.migrator({ migrationsDir: 'older' });
    expect((await failureOf(older.commit())).hint).toContain('migrate commit 2 --mark');
    await older.commit({ limit: 2, mark: true });
    expect(ids(await older.commit())).toEqual([]);
    expect(await p.column('SELECT amount FROM prices')).toEqual([500]);
  });

  test('can be rolled back where it ran and its file is there', async () => {
    const p = await project(engine, tables('a', 'b'));
    await p.migrator().commit();
    p.write({ '3_c.sql': table('c') });
    await p.migrator().commit();
    await p.migrator().squash();
    expect(ids(await p.migrator().redo())).toEqual(['3_c', '3_c']);
    expect(ids(await p.migrator().rollback())).toEqual(['3_c']);
    expect(ids(await p.migrator().commit())).toEqual(['3_c']);
    expect(ids(await p.migrator().goto('3'))).toEqual([]);
    p.remove('2_b.sql');
    expect((await failureOf(p.migrator().goto('1'))).message).toContain('part of the baseline');
    p.write({ '2_b.sql': table('b') });
    expect(ids(await p.migrator().goto('1'))).toEqual(['3_c', '2_b']);
    expect(await p.tables()).toEqual(['a']);
  });

  test('is recorded by baseline too, and is forgotten together with the baseline', async () => {
    const p = await project(engine, PRICES);
    await p.query('CREATE TABLE prices (amount int); INSERT INTO prices VALUES (500)');
    const { id } = await p.migrator().baseline();
    await p.ok('commit', ...olderCheckout(p));
    expect(await p.column('SELECT amount FROM prices')).toEqual([500]);
    await p.migrator().repair(id, { as: 'pending' });
    expect(await p.column('SELECT filename FROM migrations')).toEqual([]);
  });
});

test('a checkout between two squashes runs nothing again', async () => {
  const p = await project('sqlite', PRICES);
  const { file } = await p.migrator().squash();
  p.write({ '3_c.sql': table('c') });
  p.put({ [`between/${file}`]: p.read(file), 'between/3_c.sql': table('c') });
  await p.migrator().squash();
  await p.migrator().commit();
  expect(ids(await p.migrator({ migrationsDir: 'between' }).commit())).toEqual([]);
  expect(await p.states()).toEqual(['committed']);
});
