// A backfill over a large table, for the fault run and the benchmark. A row that is done twice or never shows in
// `passes`.
import assert from 'node:assert/strict';
import { query } from '../support/database.js';

export const BACKFILL = `export const transaction = false;
export const idempotent = true;

export async function up(db) {
  const users = db.table('users');
  await users.eachBatch({ size: 1000 }, async (rows) => {
    for (const row of rows) {
      row.email_key = row.email.toLowerCase();
      row.passes += 1;
    }
    await users.save(rows);
    if (process.env.TELL) db.log('reached ' + rows[0].id + '.');
  });
}
`;

export async function fillUsers(url, rows) {
  const [numbers, email, key] = url.startsWith('mysql')
    ? [`seq_1_to_${rows}`, "concat('User', seq, '@Example.com')", 'int']
    : [
        `(WITH RECURSIVE n (seq) AS (SELECT 1 UNION ALL SELECT seq + 1 FROM n WHERE seq < ${rows}) SELECT seq FROM n) n`,
        "'User' || seq || '@Example.com'",
        'integer',
      ];
  await query(
    url,
    `CREATE TABLE users (id ${key} PRIMARY KEY, email varchar(60), email_key varchar(60), passes int);
    INSERT INTO users SELECT seq, ${email}, NULL, 0 FROM ${numbers}`,
  );
  if (url.startsWith('postgres')) await query(url, 'VACUUM ANALYZE users');
}

export async function assertBackfilled(url, rows) {
  assert.deepEqual(await query(url, 'SELECT count(*) FROM users WHERE passes = 1 AND email_key = lower(email)'), [
    [rows],
  ]);
}
