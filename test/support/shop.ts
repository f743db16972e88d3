import { project } from './project.js';

/** A project with three committed orders and an empty table, in which `files` are pending. */
export async function shop(engine, files, more = '') {
  const p = await project(engine, {
    '1_orders.sql': `CREATE TABLE orders (id int PRIMARY KEY, total int, note varchar(20)); CREATE TABLE small (id int);
      INSERT INTO orders VALUES (1, 5, 'abcdef'), (2, 5, 'b'), (3, -1, NULL); ${more}`,
  });
  await p.migrator().commit();
  p.write(files);
  return p;
}
