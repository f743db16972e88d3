// Tables built to each tool's own definition.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { engines, failureOf, ids, project } from '../support/project.js';

const SQL = 'SELECT 1;\n';
const each = (...names) => Object.fromEntries(names.map((name) => [name, SQL]));
const hash = (algorithm) => createHash(algorithm).update(SQL).digest('hex');

describe.each(engines)('adopting on %s', (engine) => {
  const [T1, T2] = ["'2026-03-01 10:00:00'", "'2026-03-02 10:00:00'"];
  const bytes = (hex) => (engine === 'postgres' ? `'\\x${hex}'` : `X'${hex}'`);
  const time = engine === 'mysql' ? 'timestamp NULL' : 'timestamp';
  const FLYWAY = `flyway_schema_history (installed_rank int PRIMARY KEY, version varchar(50), description varchar(200), type varchar(20), script varchar(1000), checksum int, installed_on ${time}, success boolean)`;
  const crc = crc32('SELECT 1;') | 0;
  const TOOLS = {
    goose: {
      files: each('00001_a.sql', '00002_b.go', '00003_c.sql', '00004_d.sql'),
      table: `goose_db_version (id int, version_id bigint, is_applied boolean, tstamp ${time})`,
      rows: `(1, 0, true, ${T1}), (2, 4, true, ${T1}), (3, 1, true, ${T2}), (4, 3, true, ${T2}), (5, 3, false, ${T2}), (6, 2, true, ${T2}), (7, 9, true, ${T2})`,
      expected: {
        migrations: [{ id: '00004_d' }, { id: '00001_a' }, { id: '00002_b', breakpoint: true }],
        skipped: ['00003_c.sql'],
        withoutFile: ['9'],
      },
    },
    'golang-migrate': {
      files: each('1_a.up.sql', '2_b.up.sql', '10_c.up.sql'),
      table: 'schema_migrations (version bigint PRIMARY KEY, dirty boolean)',
      rows: '(2, false)',
      spoil: 'UPDATE schema_migrations SET dirty = true',
      expected: {
        migrations: [
          { id: '1_a', group: 1 },
          { id: '2_b', group: 2 },
        ],
      },
    },
    flyway: {
      files: each('V1__a.sql', 'V1.1__b.sql', 'V2_0__c.sql', 'V3__d.sql', 'R__same_view.sql', 'R__changed.sql'),
      table: FLYWAY,
      rows: `(0, NULL, '', 'SCHEMA', 's', NULL, ${T1}, true), (1, '1.1', '', 'BASELINE', '<< Flyway Baseline >>', NULL, ${T1}, true), (2, '2', 'c', 'SQL', 'V2_0__c.sql', ${crc}, ${T1}, true),
        (3, '3', 'd', 'SQL', 'V3__d.sql', ${crc}, ${T1}, true), (4, '3', 'd', 'UNDO_SQL', 'U3__d.sql', 1, ${T1}, true), (5, '2.5', 'j', 'JDBC', 'db.V2_5__j', NULL, ${T1}, true),
        (6, NULL, 'same view', 'SQL', 'R__same_view.sql', ${crc}, ${T2}, true), (7, NULL, 'changed', 'SQL', 'R__changed.sql', 5, ${T2}, true)`,
      spoil: 'UPDATE flyway_schema_history SET success = false WHERE installed_rank = 5',
      expected: {
        migrations: [{ id: 'V1__a' }, { id: 'V1.1__b' }, { id: 'V2_0__c' }, { id: 'R__same_view', group: null }],
        withoutFile: ['db.V2_5__j'],
      },
    },
    prisma: {
      files: each('01_init/migration.sql', '20260101000000_b/migration.sql', '20260102000000_c/migration.sql'),
      table: `_prisma_migrations (id varchar(36), checksum varchar(64), finished_at ${time}, migration_name varchar(255), rolled_back_at ${time})`,
      rows: `('z', '${hash('sha256')}', ${T1}, '01_init', NULL), ('y', '', NULL, '20260101000000_b', ${T1}), ('x', '${hash('sha256')}', ${T2}, '20260101000000_b', NULL), ('w', '', NULL, '20260102000000_c', ${T2})`,
      spoil: "UPDATE _prisma_migrations SET rolled_back_at = NULL WHERE id = 'w'",
      expected: {
        migrations: [{ id: '01_init', committedAt: '2026-03-01T10:00:00.000Z' }, { id: '20260101000000_b' }],
      },
    },
    diesel: {
      files: each('00000000000000_setup/up.sql', '2026-01-01-120000-0000_a/up.sql', '2026-01-02-120000_b/up.sql'),
      table: `__diesel_schema_migrations (version varchar(50) PRIMARY KEY, run_on ${time})`,
      rows: `('202601011200000000', ${T1}), ('00000000000000', ${T1})`,
      expected: { migrations: [{ id: '00000000000000_setup' }, { id: '2026-01-01-120000-0000_a' }] },
    },
    sqlx: {
      files: each('0001_a.sql', '0002_b.up.sql'),
      table: `_sqlx_migrations (version bigint PRIMARY KEY, installed_on ${time}, success boolean, checksum ${engine === 'postgres' ? 'bytea' : 'blob'})`,
      rows: `(1, ${T1}, true, ${bytes(hash('sha384'))})`,
      spoil: 'UPDATE _sqlx_migrations SET success = false',
      expected: { migrations: [{ id: '0001_a' }] },
    },
    miggy: {
      files: each('001_Users.php', '002_Posts.php', '003_Tags.sql'),
      table: 'schema_info (version int)',
      rows: '(2)',
      expected: { migrations: [{ breakpoint: true }, { id: '002_Posts' }] },
    },
  };

  async function migratedBy(tool) {
    const { files, table, rows } = TOOLS[tool];
    const p = await project(engine, files);
    await p.query(`CREATE TABLE ${table}; INSERT INTO ${table.split(' ')[0]} VALUES ${rows}`);
    return p;
  }

  test('status points to adopt', async () => {
    const p = await migratedBy(Object.keys(TOOLS)[0]);
    expect((await p.ok('status')).stderr).toContain('Take it over with `migrate adopt`');
  });

  test.each(Object.keys(TOOLS))('from %s', async (tool) => {
    const p = await migratedBy(tool);
    expect((await failureOf(p.migrator().commit())).code).toBe('NEEDS_ADOPT');
    const adopted = await p.migrator().adopt();
    expect(adopted).toMatchObject({ tool, withoutFile: [], skipped: [], ...TOOLS[tool].expected });
    expect(p.events.filter(({ type }) => type === 'warning')).toEqual([]);
    const rest = ids(await p.migrator().commit());
    expect([...ids(adopted), ...rest].sort()).toEqual(ids(await p.migrator().status()).sort());
  });

  test.each(Object.keys(TOOLS).filter((tool) => TOOLS[tool].spoil))(
    'a failed history of %s is refused',
    async (tool) => {
      const p = await migratedBy(tool);
      await p.query(TOOLS[tool].spoil);
      expect(await failureOf(p.migrator().adopt())).toMatchObject({
        code: 'NEEDS_REPAIR',
        hint: expect.stringContaining('migrate adopt` again'),
      });
      expect([(await failureOf(p.migrator().commit())).code, await p.allTables()]).toEqual([
        'NEEDS_ADOPT',
        [TOOLS[tool].table.split(' ')[0]],
      ]);
    },
  );

  test('a table with a name of its own, an edited file, and a history that is not about these files', async () => {
    const p = await migratedBy('sqlx');
    p.rename('0001_a.sql', '0007_a.sql');
    expect((await failureOf(p.migrator().adopt())).message).toContain('None of the rows');
    p.write({ '0001_a.sql': 'SELECT 2' });
    expect(ids(await p.migrator().commit({ alongside: true, dryRun: true }))).toHaveLength(3);
    await p.query('ALTER TABLE _sqlx_migrations RENAME TO theirs');
    expect((await p.ok('adopt', '--tool', 'sqlx', '--from-table', 'theirs')).stderr).toContain(
      '0001_a.sql has changed since sqlx ran it',
    );
  });
});
