// A schema in its engine's own words, so that tests can judge what the product's model might have missed.
import { execFileSync } from 'node:child_process';
import { query } from './database.js';
import { findProgram, mariadbArguments } from './programs.js';

const output = (program, args) => execFileSync(findProgram(program), args, { encoding: 'utf8' });

function dumpPostgres(url) {
  // pg_dump makes up a new key for these lines on each run.
  return output('pg_dump', ['--schema-only', url]).replace(/^\\(un)?restrict .*/gm, '');
}

function dumpMysql(url) {
  return (
    output('mariadb-dump', [...mariadbArguments(url), '--no-data', '--routines', '--events', '--compact'])
      // The next id belongs to a table's data, not to its schema.
      .replace(/ AUTO_INCREMENT=\d+/g, '')
      // The server keeps the head of a trigger as it was typed, so its quotes, case and blanks may differ.
      .replace(
        /(TRIGGER [^;]*?FOR EACH ROW)\s+/gi,
        (_, head) => `${head.replaceAll('`', '').replace(/\s+/g, ' ').toUpperCase()} `,
      )
      // It keeps a routine's parameters as they were typed too, and `int` is short for `int(11)`.
      .replace(/^CREATE DEFINER.*/gm, (head) => head.replaceAll('`', '').replaceAll('int(11)', 'int'))
  );
}

// SQLite keeps CREATE TABLE as it was typed, and one table can be written in many ways, so its pragmas describe the
// tables. They do not show checks, collations outside an index, conflict clauses or whether a key is deferred.
const SQLITE_FACTS = [
  "SELECT name, type, wr, strict FROM pragma_table_list WHERE schema = 'main' ORDER BY name",
  "SELECT t.name, c.* FROM sqlite_schema t, pragma_table_xinfo(t.name) c WHERE t.type = 'table' ORDER BY t.name, c.cid",
  // The name of a constraint's index only tells where in the statement the constraint stood.
  `SELECT t.name, iif(i.origin = 'c', i.name, i.origin), i."unique", i.partial,
     (SELECT json_group_array(json_array(name, "desc", coll, key)) FROM pragma_index_xinfo(i.name))
   FROM sqlite_schema t, pragma_index_list(t.name) i WHERE t.type = 'table' ORDER BY 1, 2, 5`,
  // A parent's name has no case, and a key that names no column refers to the parent's primary key.
  `SELECT t.name, k."from", k.seq, lower(k."table"), k.on_update, k.on_delete,
     coalesce(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1))
   FROM sqlite_schema t, pragma_foreign_key_list(t.name) k WHERE t.type = 'table' ORDER BY 1, 2, 3, 4`,
  "SELECT name, sql FROM sqlite_schema WHERE sql NOT LIKE 'CREATE TABLE%' ORDER BY name",
];

async function dumpSqlite(url) {
  const rows = [];
  for (const text of SQLITE_FACTS) rows.push(...(await query(url, text)));
  return rows.map((row) => JSON.stringify(row)).join('\n');
}

/** The schema as text, without what may differ between equal schemas. On a server it needs the client programs. */
export async function engineDump({ engine, url }) {
  return { sqlite: dumpSqlite, postgres: dumpPostgres, mysql: dumpMysql }[engine](url);
}

/** The dump without the history, the order of columns and the moment at which an hourly event was made. */
export async function comparableDump(project) {
  const dump = await engineDump(project);
  if (project.engine === 'sqlite') {
    const unplaced = (line) => line.replace(/^(\["[^"]*"),\d+,"/, '$1,"');
    // SQLite keeps the quotes as they were typed.
    const unquoted = (line) => line.replace(/\\"|'/g, '');
    return dump
      .split('\n')
      .filter((line) => !/migrations|sqlite_sequence/.test(line))
      .map(unplaced)
      .map(unquoted)
      .sort()
      .join('\n');
  }
  const sortLines = (_, head, body) =>
    head +
    body
      .split('\n')
      .map((line) => line.replace(/,$/, ''))
      .sort()
      .join('\n');
  return (
    dump
      .replaceAll(project.name, '')
      // To InnoDB this is the same as saying nothing.
      .replace(/ ON (DELETE|UPDATE) NO ACTION/g, '')
      .replace(/(EVERY 1 HOUR) STARTS '[^']*'/g, '$1')
      .replace(/(CREATE TABLE .*\(\n)([\s\S]*?)(?=\n\))/g, sortLines)
  );
}
