import { expect, onTestFinished, test } from 'vitest';
import { query } from '../support/database.js';
import { findProgram } from '../support/programs.js';
import { code, engines, failureOf, project, sections, tables } from '../support/project.js';
import { startMysql } from '../support/servers.js';

const trigger = (name) => `TRIGGER ${name} BEFORE INSERT ON a FOR EACH ROW SET NEW.id = 1`;

test.runIf(engines.includes('mysql') && findProgram('mariadbd'))(
  'with the binary log on, root replays triggers and functions, and the replay gains no right',
  { tags: 'long' },
  async () => {
    const server = await startMysql({
      settings: ['server-id=1', 'log-bin=log', 'log-bin-trust-function-creators=OFF'],
    });
    onTestFinished(() => server.stop());
    const files = {
      ...tables('a'),
      '2_b.sql': sections(`CREATE DEFINER = root@localhost ${trigger('g')}`, 'DROP TRIGGER g'),
      '3_c.sql': sections('CREATE FUNCTION f() RETURNS int DETERMINISTIC RETURN 1', 'DROP FUNCTION f'),
      '4_d.js': code(`await db.execute('CREATE ${trigger('h')}');`, "export const down = 'DROP TRIGGER h';"),
    };
    const p = await project('mysql', files, { server: server.url });
    const migrator = p.migrator();
    expect((await migrator.verify()).migrations.map(({ result }) => result)).toEqual(['ok', 'ok', 'ok', 'ok']);
    await migrator.commit();
    expect((await migrator.drift()).differences).toEqual([]);
    const database = await migrator.testDatabase();
    expect(await query(database.url, 'SHOW TRIGGERS')).toHaveLength(2);
    await database.drop();

    const setting = 'SET GLOBAL max_connections = 77';
    for (const text of [
      `DELIMITER //\nCREATE ${trigger('i')}; ${setting}//`,
      `CREATE ${trigger('i')}; PREPARE s FROM '${setting}'; EXECUTE s;`,
      `CREATE DEFINER = root@localhost TRIGGER i BEFORE INSERT ON a FOR EACH ROW ${setting}; INSERT INTO a VALUES (1);`,
    ]) {
      p.write({ '5_e.sql': text });
      await failureOf(migrator.testDatabase());
      expect(await p.query('SELECT @@max_connections = 77, @@log_bin_trust_function_creators + 0')).toEqual([[0, 0]]);
    }
    expect(await p.query("SELECT User FROM mysql.user WHERE User LIKE 'milepost_scratch%'")).toEqual([]);
  },
);
