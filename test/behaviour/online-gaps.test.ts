import { describe, expect, test } from 'vitest';
import { engines, failureOf, project } from '../support/project.js';

const ONLINE = { online: true, large: 3 };

// t and u are large, and s is small. Each has every kind of guard.
const BASE = `CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1); CREATE TABLE audit (id int);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO audit VALUES (NEW.id); RETURN NEW; END';
  ${['t', 'u', 's']
    .map(
      (x) => `CREATE TABLE ${x} (id int PRIMARY KEY, code int, n int CONSTRAINT ${x}_n CHECK (n > 0), must int NOT NULL,
          p int CONSTRAINT ${x}_p REFERENCES parent);
        INSERT INTO ${x} SELECT i, i, 1, 1, 1 FROM generate_series(1, ${x === 's' ? 1 : 5}) i;
        CREATE UNIQUE INDEX ${x}_code ON ${x} (code); CREATE VIEW ${x}_view AS SELECT id FROM ${x};
        CREATE TRIGGER audit AFTER INSERT ON ${x} FOR EACH ROW EXECUTE FUNCTION note();
        ALTER TABLE ${x} ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON ${x} USING (true);`,
    )
    .join('\n')}
  ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;`;

/** Each keeps a guard from its start to its end, and has none in between. */
const CHANGES = [
  (x) => [
    `DROP TRIGGER audit ON ${x}`,
    `CREATE TRIGGER audit2 AFTER INSERT ON ${x} FOR EACH ROW EXECUTE FUNCTION note()`,
  ],
  (x) => [`DROP INDEX ${x}_code`, `CREATE UNIQUE INDEX ${x}_code ON ${x} (code) WHERE code > 0`],
  (x) => [`ALTER TABLE ${x} DROP CONSTRAINT ${x}_n`, `ALTER TABLE ${x} ADD CHECK (n >= 1)`],
  (x) => [
    `ALTER TABLE ${x} DROP CONSTRAINT ${x}_p`,
    `ALTER TABLE ${x} ADD FOREIGN KEY (p) REFERENCES parent ON DELETE CASCADE`,
  ],
  (x) => [`ALTER TABLE ${x} ALTER must DROP NOT NULL`, `ALTER TABLE ${x} ADD CHECK (must IS NOT NULL)`],
  (x) => [`DROP VIEW ${x}_view`, `CREATE VIEW ${x}_view AS SELECT id, code FROM ${x}`],
  (x) => [`DROP POLICY own ON ${x}`, `CREATE POLICY mine ON ${x} USING (id > 0)`],
  (x) => [`ALTER TABLE ${x} DISABLE ROW LEVEL SECURITY`, `ALTER TABLE ${x} ENABLE ROW LEVEL SECURITY`],
  (x) => [
    `CREATE TABLE secret_${x} (id int)`,
    `INSERT INTO secret_${x} VALUES (1)`,
    `REVOKE ALL ON secret_${x} FROM PUBLIC`,
  ],
  (x) => [`ALTER TABLE ${x} ADD extra int`, `CREATE INDEX ON ${x} (extra)`],
];

// Every step writes its progress to the history, so a deferred trigger there runs the probe as each step commits.
const PROBE = `CREATE TABLE gaps (what text);
  CREATE FUNCTION passes(statement text) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
    EXECUTE statement; RAISE SQLSTATE 'MP000';
    EXCEPTION WHEN SQLSTATE 'MP000' THEN RETURN true; WHEN OTHERS THEN RETURN false; END $$;
  CREATE FUNCTION probe() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE x text; bad text; BEGIN
    FOREACH x IN ARRAY ARRAY['t', 'u', 's'] LOOP
      FOREACH bad IN ARRAY ARRAY['1, 1, 1, 1', '9, -1, 1, 1', '9, 1, NULL, 1', '9, 1, 1, 7'] LOOP
        INSERT INTO gaps SELECT x || ' takes ' || bad WHERE passes(format('INSERT INTO %I VALUES (9, %s)', x, bad));
      END LOOP;
      INSERT INTO gaps SELECT x || ' is not audited'
        WHERE NOT passes(format('INSERT INTO %I VALUES (9, 9, 1, 1, 1); SELECT 1 / count(*) FROM audit', x));
      INSERT INTO gaps SELECT x || ' has no view' WHERE to_regclass(x || '_view') IS NULL;
      INSERT INTO gaps SELECT x || ' has no policy in force'
        WHERE NOT EXISTS (SELECT FROM pg_policy JOIN pg_class c ON c.oid = polrelid WHERE relname = x AND relrowsecurity);
      INSERT INTO gaps SELECT x || ' shows its secret' WHERE has_table_privilege('public', to_regclass('secret_' || x), 'SELECT');
    END LOOP; RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER probe AFTER INSERT OR UPDATE ON migrations INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION probe();`;

async function guarded(change, more = '') {
  const p = await project('postgres', { '1_base.sql': BASE + more });
  await p.migrator().commit();
  await p.query(PROBE);
  p.write({ '2_change.sql': change });
  return p;
}

function randomMigration(seed) {
  let state = seed * 7919;
  const below = (n) => {
    state = (state * 48271) % 2147483647;
    return state % n;
  };
  const unused = CHANGES.flatMap((change) => ['t', 'u', 's'].map(change));
  const queues = [['CREATE INDEX ON t (n)'], ...[1, 2, 3, 4, 5].flatMap(() => unused.splice(below(unused.length), 1))];
  const statements = [];
  while (queues.length > 0) {
    const at = below(queues.length);
    statements.push(queues[at].shift());
    if (queues[at].length === 0) queues.splice(at, 1);
  }
  return statements.join(';\n');
}

const gapsOf = (p) => p.column('SELECT DISTINCT what FROM gaps');

describe.runIf(engines.includes('postgres'))('a split migration on PostgreSQL', () => {
  test('opens no gap, whatever the order of its statements', { tags: 'long', timeout: 300_000 }, async () => {
    const seeds = Number(process.env.SEEDS ?? 20);
    const refused = [];
    for (let seed = 1; seed <= seeds; seed++) {
      const sql = randomMigration(seed);
      const p = await guarded(sql);
      const error = await p
        .migrator()
        .commit(ONLINE)
        .then(
          () => undefined,
          (thrown) => thrown,
        );
      if (error) refused.push(`${error.message}\n${sql}`);
      expect({ sql, gaps: await gapsOf(p), code: error?.code ?? 'WOULD_BLOCK' }).toEqual({
        sql,
        gaps: [],
        code: 'WOULD_BLOCK',
      });
    }
    expect(refused.length, refused.join('\n\n')).toBeLessThanOrEqual(seeds / 4);
  });

  const [DROP_TRIGGER, CREATE_TRIGGER] = CHANGES[0]('t');

  test('the probe sees the gaps of a migration without a transaction', async () => {
    const p = await guarded(
      `-- migrate:up transaction:false\n${DROP_TRIGGER}; CREATE INDEX ON t (n); ${CREATE_TRIGGER}`,
    );
    await p.migrator().commit(ONLINE);
    expect(await gapsOf(p)).toEqual(['t is not audited']);
  });

  test('opens no gap when it is resumed', async () => {
    const p = await guarded(
      `BEGIN; ALTER TABLE u ADD x int; UPDATE u SET x = 1 / (n - 1); ${DROP_TRIGGER}; ${CREATE_TRIGGER}; COMMIT`,
    );
    expect((await failureOf(p.migrator().commit(ONLINE))).code).toBe('MIGRATION_FAILED');
    await p.query('UPDATE u SET n = 2');
    await p.migrator().commit(ONLINE);
    expect(await gapsOf(p)).toEqual([]);
  });

  test.each([
    `${DROP_TRIGGER}; CREATE INDEX ON t (n); ${CREATE_TRIGGER}`,
    'ALTER TABLE t ADD x int, ALTER must DROP NOT NULL; ALTER TABLE t ADD CHECK (num_nonnulls(x, must) = 1)',
    'DROP INDEX s_code; CREATE INDEX ON t (n); CREATE UNIQUE INDEX s_code ON s (code)',
    'ALTER TABLE t DROP CONSTRAINT t_n; ALTER TABLE t ADD CONSTRAINT t_n CHECK (n < 9); ALTER TABLE t ADD CHECK (n > 0)',
    'ALTER TABLE t ADD note text; ALTER TABLE t DROP CONSTRAINT IF EXISTS k; DROP INDEX IF EXISTS k; CREATE UNIQUE INDEX both_ ON t (id, n)',
    'CREATE TABLE kind (id int PRIMARY KEY); INSERT INTO kind VALUES (1); ALTER TABLE t ADD kind int DEFAULT 1 REFERENCES kind',
  ])('runs %s', async (sql) => {
    const p = await guarded(sql, 'ALTER TABLE t ADD CONSTRAINT k UNIQUE (id, must);');
    await p.migrator().commit(ONLINE);
    expect(await gapsOf(p)).toEqual([]);
  });

  test.each([
    'DROP VIEW t_view; ALTER TABLE t ADD x int; UPDATE t SET x = n; CREATE VIEW t_view AS SELECT x FROM t',
    'ALTER TABLE t ADD x int; UPDATE t SET x = n; REVOKE SELECT ON t FROM PUBLIC',
    'ALTER TABLE t DROP code, ADD code int; CREATE UNIQUE INDEX ON t (code)',
    'ALTER TABLE t ADD x int; UPDATE t SET n = n + 1; CREATE INDEX ON t (x)',
    'UPDATE t SET n = n + 1; CREATE INDEX ON t (n)',
  ])('is refused, with advice that works: %s', { tags: 'long' }, async (sql) => {
    const p = await guarded(sql);
    expect(await failureOf(p.migrator().commit(ONLINE))).toMatchObject({
      code: 'WOULD_BLOCK',
      hint: expect.stringContaining('transaction:false'),
    });
    p.write({ '2_change.sql': `-- migrate:up transaction:false\n${sql}` });
    await p.migrator().commit(ONLINE);
    expect(await p.states()).toEqual(['committed', 'committed']);
  });
});
