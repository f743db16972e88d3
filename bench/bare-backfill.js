// The floor for a backfill: a keyset loop on the bare driver, with one transaction a batch, written as is fast on each
// engine.
const url = process.argv[2];
const SIZE = 1000;
const select = (mark) => `SELECT id, email, email_key, passes FROM users WHERE id > ${mark} ORDER BY id LIMIT ${SIZE}`;
const changed = ({ id, email, passes }) => [email.toLowerCase(), passes + 1, id];

async function sqlite() {
  const db = new (await import('better-sqlite3')).default(url.slice('sqlite:'.length));
  const read = db.prepare(select('?'));
  const write = db.prepare('UPDATE users SET email_key = ?, passes = ? WHERE id = ?');
  return {
    run: (text) => db.exec(text),
    read: (last) => read.all(last),
    write: (rows) => rows.map((row) => write.run(row)),
    end: () => db.close(),
  };
}

async function postgres() {
  const db = new (await import('pg')).default.Client(url);
  await db.connect();
  const update = `UPDATE users SET email_key = v.k, passes = v.p
    FROM unnest($1::text[], $2::int[], $3::int[]) AS v (k, p, id) WHERE users.id = v.id`;
  return {
    run: (text) => db.query(text),
    read: async (last) => (await db.query(select('$1'), [last])).rows,
    write: (rows) =>
      db.query(
        update,
        [0, 1, 2].map((i) => rows.map((row) => row[i])),
      ),
    end: () => db.end(),
  };
}

async function mysql() {
  const db = await (await import('mysql2/promise')).createConnection(url);
  const update = (
    rows,
  ) => `UPDATE users JOIN (${rows.map(() => 'SELECT ? k, ? p, ? id').join(' UNION ALL ')}) v USING (id)
    SET email_key = v.k, passes = v.p`;
  return {
    run: (text) => db.query(text),
    read: async (last) => (await db.query(select('?'), [last]))[0],
    write: (rows) => db.query(update(rows), rows.flat()),
    end: () => db.end(),
  };
}

const db = await { sqlite, postgres, mysql }[url.split(':')[0]]();
for (let last = 0; last !== undefined; ) {
  await db.run('BEGIN');
  const rows = await db.read(last);
  if (rows.length > 0) await db.write(rows.map(changed));
  await db.run('COMMIT');
  last = rows.at(-1)?.id;
}
await db.end();
