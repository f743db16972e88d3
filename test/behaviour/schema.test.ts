import { describe, expect, test } from 'vitest';
import { engineDump } from '../support/engine-dump.js';
import { everything } from '../support/fixtures.js';
import { code, engines, failureOf, has, project, servers } from '../support/project.js';

const SHOP = `CREATE TABLE users (id int NOT NULL PRIMARY KEY, email varchar(99) NOT NULL DEFAULT 'x');
  CREATE TABLE posts (id int NOT NULL PRIMARY KEY, user_id int, FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);
  CREATE UNIQUE INDEX by_email ON users (email); CREATE TABLE notes (n int); CREATE TABLE schema_migrations (version int)`;

describe.each(engines)('the schema on %s', (engine) => {
  test('is printed as SQL that builds the same schema, and prints the same again', async () => {
    const [source, copy] = [await project(engine, { '1_all.sql': everything(engine) }), await project(engine)];
    await source.migrator().commit();
    const printed = await source.ok('schema');
    expect(printed.stderr).toBe('');
    copy.write({ '1_all.sql': printed.stdout });
    await copy.migrator().commit();
    expect(await copy.json('schema')).toEqual(await source.json('schema'));
    expect((await copy.ok('schema')).stdout).toBe(printed.stdout);
    expect((await source.migrator().drift()).differences).toEqual([]);
    if (engine !== 'sqlite' && !(servers.clients && has(engine, 'dump'))) return;
    const dump = await engineDump(source);
    expect(dump).toMatch(/the note/i);
    expect(await engineDump(copy)).toBe(dump);
  });

  test('is one model, without history tables, for code and the library alike', async () => {
    const p = await project(engine, {
      '1_a.sql': SHOP,
      '2_b.ts': code("await db.execute('CREATE TABLE fresh (n int)'); db.log((await db.schema()).listTables());"),
    });
    await p.migrator().commit();
    expect(p.events.find(({ type }) => type === 'log').message).toBe('fresh,notes,posts,users');
    const schema = await p.migrator().schema();
    expect(schema.getColumn('users', 'email')).toMatchObject({
      normalType: 'text',
      nullable: false,
      default: expect.stringContaining("'x'"),
      autoIncrement: false,
    });
    expect(schema.getIndex('users', 'by_email')).toMatchObject({ columns: ['email'], unique: true });
    expect(schema.getPrimaryKey('posts').columns).toEqual(['id']);
    expect(schema.getForeignKey('posts', ['user_id'])).toMatchObject({
      references: { name: 'users', columns: ['id'] },
      onDelete: 'CASCADE',
      onUpdate: 'NO ACTION',
    });
    expect([
      schema.hasTable('users'),
      schema.hasColumn('absent', 'id'),
      schema.hasIndex('users', ['email']),
      schema.hasPrimaryKey('notes'),
      schema.hasForeignKey('users', 'x'),
    ]).toEqual([true, false, true, false, false]);
    expect(() => schema.getColumn('users', 'emial')).toThrow(
      expect.objectContaining({ message: 'The table "users" has no column "emial".', hint: 'Did you mean "email"?' }),
    );
    expect(() => schema.getIndex('user', 'x')).toThrow('There is no table "user".');
    expect((await p.ok('schema', '--mermaid')).stdout).toMatch(
      /^erDiagram\n[\s\S]* email UK\n[\s\S]*"users" \|o--o\{ "posts" : "user_id"\n$/,
    );
  });

  test('drift lists what was changed by hand, and only reads the live database', async () => {
    const p = await project(engine, { '1_a.sql': SHOP });
    await p.migrator().commit();
    p.write({ '2_pending.sql': 'DROP TABLE posts' });
    expect((await p.ok('drift')).stdout).toBe('No drift.\n');
    await p.query(
      `ALTER TABLE users ADD hotfix int; DROP INDEX by_email ${engine === 'mysql' ? 'ON users' : ''}; CREATE INDEX by_email ON users (id); DROP TABLE notes`,
    );
    expect(await p.json('drift')).toMatchObject({
      exit: 5,
      differences: [
        { kind: 'table', object: 'notes', actual: null },
        {
          kind: 'index',
          object: 'by_email on users',
          expected: 'on (email) and unique',
          actual: 'on (id) and not unique',
        },
        { kind: 'column', object: 'users.hotfix', expected: null },
      ],
    });
    expect(await p.states()).toEqual(['committed', 'pending']);
    p.remove('1_a.sql');
    expect((await failureOf(p.migrator().drift())).code).toBe('MISSING');
  });
});

test("the printed schema on sqlite keeps the rules that SQLite's pragmas do not show", async () => {
  const source = await project('sqlite', { '1_all.sql': everything('sqlite') });
  await source.migrator().commit();
  const copy = await project('sqlite', { '1_all.sql': (await source.ok('schema')).stdout });
  await copy.migrator().commit();
  for (const p of [source, copy]) {
    await expect(p.query('INSERT INTO "order" (n) VALUES (0)')).rejects.toThrow('CHECK constraint failed');
    // This needs the deferred key, both conflict clauses and AUTOINCREMENT, which does not give out the id 1 again.
    await p.query(`INSERT INTO "order" DEFAULT VALUES; DELETE FROM "order";
      BEGIN; INSERT INTO line VALUES (2, 'a', 1); INSERT INTO "order" (n) VALUES (NULL); COMMIT;
      INSERT INTO exact VALUES (1, 1), (1, 1)`);
    expect(await p.column(`SELECT id FROM "order" WHERE "the note" = 'IT''S'`)).toEqual([2]);
    expect(await p.column('SELECT doubled FROM line')).toEqual([2]);
    await expect(p.query("INSERT INTO line VALUES (2, 'b', 0)")).rejects.toThrow('CHECK constraint failed: positive');
  }
});

test.runIf(servers.postgres)(
  "a tenant's schema and drift leave its neighbours out, and what is not covered is named",
  async () => {
    const p = await project('postgres', { '1_a.sql': SHOP });
    const tenant = (searchPath) => p.migrator({ connection: { url: p.url, searchPath } });
    for (const name of ['one', 'two']) await tenant(name).commit();
    await p.query('CREATE TYPE span AS RANGE (subtype = float8)');
    expect((await tenant('one').schema()).listTables()).toEqual(['notes', 'posts', 'users']);
    expect((await tenant('two').drift()).differences).toEqual([]);
    expect((await p.ok('schema')).stderr).toContain('range type span');
  },
);
