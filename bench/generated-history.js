// A history that is made up, but has the mix of statements that real ones have.
import { seeded } from '../test/faults/scenarios.js';
import { sections } from '../test/support/workspace.js';

/**
 * The statements of each kind in the histories of vaultwarden, mattermost, documenso, ncps, openfga, karakeep and
 * komga, for each engine that they have. `guarded` is a change that first looks whether it is needed: a DO block, or on
 * MySQL a PREPARE with the three statements around it. `procedure` includes functions and triggers.
 */
const KINDS =
  'migrations createTable addColumn changeColumn dropColumn createIndex dropIndex foreignKey dropTable data guarded procedure';
const COUNTS = {
  sqlite: [252, 160, 223, 30, 7, 149, 22, 0, 35, 92, 0, 15],
  postgres: [343, 173, 261, 95, 47, 273, 58, 188, 19, 87, 55, 4],
  mysql: [183, 108, 50, 14, 2, 3, 0, 3, 10, 12, 269, 21],
};

function guarded(engine, table, column, change) {
  const isThere = `EXISTS (SELECT 1 FROM information_schema.columns WHERE table_name = '${table}' AND column_name = '${column}'`;
  if (engine === 'postgres') return `DO $$ BEGIN IF NOT ${isThere}) THEN ${change}; END IF; END $$`;
  return `SET @change = (SELECT IF(${isThere} AND table_schema = DATABASE()), 'SELECT 1', '${change}'));
PREPARE unless_there FROM @change;\nEXECUTE unless_there;\nDEALLOCATE PREPARE unless_there`;
}

/** Each kind gives its statement and the one that undoes it, for the table `t`, or nothing if it does not apply. */
function statementsFor(engine, tables) {
  const tableSql = (name) =>
    `CREATE TABLE ${name} (\n  id varchar(36) PRIMARY KEY,\n  owner_id varchar(36),\n  title varchar(100),\n  body text,\n  created_at bigint NOT NULL\n)`;
  const addColumn = ({ name }, column) => [
    `ALTER TABLE ${name} ADD COLUMN ${column} varchar(40)`,
    `ALTER TABLE ${name} DROP COLUMN ${column}`,
  ];
  const index = ({ name }, label) => [
    `CREATE INDEX ${label} ON ${name} (title, created_at)`,
    `DROP INDEX ${label}${engine === 'mysql' ? ` ON ${name}` : ''}`,
  ];
  const noted = (list, item) => list.push(item) && item;
  return {
    createTable: (_, n) => [
      tableSql(noted(tables, { name: `t${n}`, columns: [], indexes: [] }).name),
      `DROP TABLE t${n}`,
    ],
    addColumn: (t, n) => addColumn(t, noted(t.columns, `c${n}`)),
    dropColumn: (t) => t.columns.length > 0 && addColumn(t, t.columns.pop()).reverse(),
    changeColumn: ({ name }) =>
      ({
        sqlite: [`ALTER TABLE ${name} RENAME TO ${name}_old;\nALTER TABLE ${name}_old RENAME TO ${name}`],
        postgres: [`ALTER TABLE ${name} ALTER COLUMN title TYPE varchar(100)`],
        mysql: [`ALTER TABLE ${name} MODIFY title varchar(100)`],
      })[engine],
    createIndex: (t, n) => index(t, noted(t.indexes, `i${n}`)),
    dropIndex: (t) => t.indexes.length > 0 && index(t, t.indexes.pop()).reverse(),
    foreignKey(t, n) {
      t.isKept = true;
      const drop = engine === 'mysql' ? `FOREIGN KEY k${n}, DROP INDEX IF EXISTS` : 'CONSTRAINT';
      return [
        `ALTER TABLE ${t.name} ADD CONSTRAINT k${n} FOREIGN KEY (owner_id) REFERENCES ${tables[0].name} (id)`,
        `ALTER TABLE ${t.name} DROP ${drop} k${n}`,
      ];
    },
    dropTable: (t) =>
      t !== tables[0] && !t.isKept && tables.splice(tables.indexOf(t), 1) && [`DROP TABLE ${t.name}`, null],
    data: ({ name }, n) =>
      n % 2
        ? [
            `INSERT INTO ${name} (id, title, created_at) VALUES ('row ${n}', 'Default', 0)`,
            `DELETE FROM ${name} WHERE id = 'row ${n}'`,
          ]
        : [`UPDATE ${name} SET body = title WHERE body IS NULL`],
    guarded(t, n) {
      const [change, undo] = n % 2 ? addColumn(t, `c${n}`) : index(t, `i${n}`);
      return [guarded(engine, t.name, `c${n}`, change), undo];
    },
    procedure: ({ name }, n) =>
      ({
        sqlite: [
          `CREATE TRIGGER p${n} AFTER UPDATE OF title ON ${name} BEGIN\n  UPDATE ${name} SET body = NULL WHERE id = NEW.id;\nEND`,
          `DROP TRIGGER p${n}`,
        ],
        postgres: [
          `CREATE FUNCTION p${n}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NEW; END $$`,
          `DROP FUNCTION p${n}`,
        ],
        mysql: [
          `CREATE PROCEDURE p${n}() BEGIN\n  UPDATE ${name} SET body = title WHERE body IS NULL;\nEND;\nCALL p${n}();\nDROP PROCEDURE p${n}`,
        ],
      })[engine],
  };
}

/** Gives the files of `count` migrations by their names, in the format that dbmate reads too. */
export function generatedHistory(engine, count) {
  const random = seeded(1);
  const [, ...kinds] = KINDS.split(' ');
  const [migrations, ...counts] = COUNTS[engine];
  const drawn = kinds.flatMap((kind, i) => Array(Math.round((counts[i] * count) / migrations)).fill(kind));
  const order = drawn.map((kind) => [random(), kind]).sort(([a], [b]) => a - b);
  const tables = [];
  const write = statementsFor(engine, tables);
  const statements = [[0, 'createTable'], ...order].map(([, kind], n) => {
    const start = Math.floor(random() * tables.length);
    for (let i = 0; i <= tables.length; i++) {
      const made = write[kind](tables[(start + i) % tables.length], n);
      if (made) return made;
    }
    return write.addColumn(tables[start], n);
  });
  return Object.fromEntries(
    Array.from({ length: count }, (_, i) => {
      const own = statements.slice(...[i, i + 1].map((at) => Math.floor((at * statements.length) / count)));
      const script = (texts) => texts.flatMap((text) => (text ? `${text};` : [])).join('\n\n');
      const downs = own.map(([, undo]) => undo).reverse();
      const down = downs.includes(null) ? '' : script(downs);
      return [`${20200101000000 + i}_change.sql`, sections(script(own.map(([up]) => up)), down)];
    }),
  );
}
