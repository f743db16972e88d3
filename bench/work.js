// The same work, written as each tool wants it.
import { readFileSync } from 'node:fs';
import { sections } from '../test/support/workspace.js';

const statements = (n) => [
  `CREATE TABLE t${n} (id int PRIMARY KEY, name varchar(50));`,
  `CREATE INDEX i${n} ON t${n} (name);`,
  `INSERT INTO t${n} VALUES (1, 'x');`,
];

/** Files by their paths: `count` migrations in each format, and `client.sql` with a transaction for each. */
export function migrations(count) {
  const files = { 'client.sql': '', 'knexfile.cjs': readFileSync(new URL('knexfile.cjs', import.meta.url)) };
  for (let n = 1; n <= count; n++) {
    const name = `${1_700_000_000_000 + n}_create_t${n}`;
    const up = statements(n).join('\n');
    const down = `DROP TABLE t${n};`;
    const raw = (text) => `await knex.raw(${JSON.stringify(text)});`;
    files['client.sql'] += `BEGIN;\n${up}\nCOMMIT;\n`;
    files[`sql/${name}.sql`] = sections(up, down);
    files[`pgm/${name}.sql`] = `-- Up Migration\n${up}\n-- Down Migration\n${down}\n`;
    files[`ts/${name}.ts`] =
      `export function up(): string {\n  return \`${up}\`;\n}\n\nexport function down(): string {\n  return \`${down}\`;\n}\n`;
    files[`knex/${name}.js`] =
      `exports.up = async (knex) => { ${statements(n).map(raw).join(' ')} };\nexports.down = async (knex) => { ${raw(down)} };\n`;
  }
  return files;
}

/** A table and its rows, in INSERTs of 100 rows each. */
export function dump(bytes) {
  const parts = ['CREATE TABLE t1 (id int PRIMARY KEY, name varchar(50), note varchar(200));\nBEGIN;\n'];
  let rows = 0;
  for (let size = 0; size < bytes; size += parts.at(-1).length) {
    const row = () => `(${++rows}, 'name ${rows}', '${`It''s row ${rows}; -- `.padEnd(150, 'text ')}')`;
    parts.push(`INSERT INTO t1 VALUES ${Array.from({ length: 100 }, row).join(',\n')};\n`);
  }
  return { text: `${parts.join('')}COMMIT;\n`, rows };
}
