// Changes to a table of two million rows, plain and online, beside a writer that never pauses.
import assert from 'node:assert/strict';
import { numbers } from '../test/live/corpus.js';
import { startWriter } from '../test/live/writer.js';
import { comparableDump } from '../test/support/engine-dump.js';
import { provideTableCopier } from '../test/support/programs.js';
import { inNew } from './trials.js';

const ROWS = Number(process.env.ROWS ?? 2_000_000);
/** They run in this order, each on what the one before has left. */
const CHANGES = {
  postgres: {
    check: "ALTER TABLE orders ADD CHECK (code ~ '^[0-9a-f]+$')",
    'not null': 'ALTER TABLE orders ALTER code SET NOT NULL',
    'foreign key': 'ALTER TABLE orders ADD FOREIGN KEY (first_id) REFERENCES orders',
    index: 'CREATE INDEX by_code ON orders (code, first_id)',
    reindex: 'REINDEX INDEX by_code',
    'unique key': 'DROP INDEX by_code; ALTER TABLE orders ADD UNIQUE (code)',
    'primary key':
      'ALTER TABLE orders DROP CONSTRAINT orders_first_id_fkey, DROP CONSTRAINT orders_pkey, ADD PRIMARY KEY (code, id)',
  },
  mysql: {
    'wider type': 'ALTER TABLE orders MODIFY first_id bigint',
    index: 'CREATE INDEX by_first ON orders (first_id)',
  },
};

async function createOrders(p) {
  await p.query(`CREATE TABLE orders (id int PRIMARY KEY, code varchar(32), first_id int);
    INSERT INTO orders SELECT i, md5(concat(i)), i FROM ${numbers(p.engine, ROWS)}`);
  if (p.engine === 'postgres') for (const text of ['VACUUM ANALYZE orders', 'CHECKPOINT']) await p.query(text);
}

function showHeading({ engine }) {
  console.log(`\n${engine}: the longest that a write waited, and the whole run, on ${ROWS.toLocaleString('en')} rows`);
}

function show(name, before, after) {
  const shown = ({ stall, ms }) => `${Math.round(stall)} of ${Math.round(ms)} ms`.padStart(18);
  console.log(
    `  ${name.padEnd(14)}plain ${shown(before)}   online ${shown(after)}   ${(after.stall / before.stall).toFixed(3)} of plain`,
  );
}

async function run(setup, flags) {
  const { engine } = setup;
  return inNew(setup, async (p) => {
    p.configure({ lockTimeout: '60s', ...(engine === 'mysql' && { online: { tool: 'pt-online-schema-change' } }) });
    await createOrders(p);
    const seen = {};
    let rows = ROWS;
    for (const [i, [name, sql]] of Object.entries(CHANGES[engine]).entries()) {
      p.write({ [`${i + 1}_change.sql`]: sql });
      const first = rows;
      const writer = await startWriter(
        p.url,
        (n) => `INSERT INTO orders VALUES (${first + n}, md5('${first + n}'), 1)`,
      );
      const started = performance.now();
      await p.ok('commit', ...flags);
      const ms = performance.now() - started;
      const { stall, writes, errors } = await writer.stop();
      rows += writes;
      assert.deepEqual([errors, await p.column('SELECT count(*) FROM orders')], [[], [rows]]);
      seen[name] = { stall, ms, dump: await comparableDump(p) };
    }
    return seen;
  });
}

export async function online(setup) {
  if (setup.engine === 'sqlite' || (setup.engine === 'mysql' && !provideTableCopier())) return;
  const [plain, converted] = [await run(setup, []), await run(setup, ['--online'])];
  showHeading(setup);
  for (const [name, before] of Object.entries(plain)) {
    assert.equal(converted[name].dump, before.dump);
    show(name, before, converted[name]);
  }
}

/** The writer updates rows with an odd key and deletes rows with an even one, all over the table. */
function writeOf(n) {
  const even = 2 * (((n * 7919) % Math.floor(ROWS / 2)) + 1);
  return n % 2
    ? `UPDATE orders SET first_id = first_id + 1 WHERE id = ${even - 1}`
    : `DELETE FROM orders WHERE id = ${even}`;
}

function runFill(setup, flags) {
  return inNew(setup, async (p) => {
    p.configure({ lockTimeout: '60s' });
    await createOrders(p);
    p.write({
      '1_fill.sql': 'ALTER TABLE orders ADD label varchar(32); UPDATE orders SET label = upper(code);',
    });
    const writer = await startWriter(p.url, writeOf);
    const started = performance.now();
    await p.ok('commit', ...flags);
    const ms = performance.now() - started;
    const { stall, writes, errors } = await writer.stop();
    const [[unfilled, updates]] = await p.query(
      'SELECT count(*) - count(CASE WHEN label = upper(code) THEN 1 END), sum(first_id - id) FROM orders',
    );
    assert.deepEqual(
      { errors, unfilled, updates: Number(updates) },
      { errors: [], unfilled: 0, updates: Math.ceil(writes / 2) },
    );
    return { stall, ms };
  });
}

/** A new column is filled beside a writer that updates and deletes. */
export async function fill(setup) {
  if (setup.engine === 'sqlite') return;
  const [plain, batched] = [await runFill(setup, []), await runFill(setup, ['--online', '--large', '1000'])];
  showHeading(setup);
  show('fill', plain, batched);
}
