// `npm run corpus [-- <word>]`: runs each change of the corpus on filled tables beside a writer, without Milepost, and
// writes down whether the writer had to wait. A word keeps only the lines that contain it, such as `?` for new ones.
import { connect, createDatabase, query, withDatabaseName } from '../support/database.js';
import { provideMariadb, providePostgres } from '../support/programs.js';
import { startMariadb, startPostgres } from '../support/servers.js';
import { baseTables, filling, readCorpus, writeCorpus } from './corpus.js';
import { startWriter } from './writer.js';

const ROWS = { postgres: 1_000_000, mysql: 200_000 };
/** A change blocks if one write waits this long, and for this share of the change's own time. */
const [LEAST_MS, LEAST_SHARE] = [20, 0.3];
const word = process.argv[2] ?? '';

const row = (n) => `${-n}, 1, 'new ${n}', 'new ${n}', 1, '2020-01-01', 1`;
const WRITES = [
  (n) => `INSERT INTO t (id, n, code, note, price, made, parent_id) VALUES (${row(n)})`,
  (n) => `INSERT INTO other (id, n) VALUES (${-n}, 1)`,
  (n) => `INSERT INTO parent (id) VALUES (${-n})`,
];

async function filledCopy(engine, server, source) {
  const copy = await createDatabase(server);
  if (engine === 'postgres') {
    await copy.drop();
    await query(server, `CREATE DATABASE ${copy.name} TEMPLATE ${source.name} STRATEGY FILE_COPY`);
  }
  return copy;
}

async function measure(engine, server, source, { change, given }) {
  const copy = await filledCopy(engine, server, source);
  const url = withDatabaseName(server, copy.name);
  if (engine === 'mysql') {
    const used = ['parent', 't', 'other'].filter((name) => new RegExp(`\\b${name}\\b`).test(`parent ${change}`));
    const inserts = used.map((name) => `INSERT INTO ${name} SELECT * FROM ${source.name}.${name};`);
    await query(url, `${baseTables(engine)} SET unique_checks = 0, foreign_key_checks = 0; ${inserts.join('')}`);
  }
  if (given) await query(url, given);
  const connection = await connect(url);
  const writers = await Promise.all(WRITES.map((textOf) => startWriter(url, textOf, 2)));
  const started = performance.now();
  // On PostgreSQL several statements in one text are one transaction, as a migration is.
  await connection.query(change);
  const took = performance.now() - started;
  const stall = Math.max(...(await Promise.all(writers.map((writer) => writer.stop()))).map((seen) => seen.stall));
  await connection.close();
  await copy.drop();
  return { stall, took, blocks: stall >= LEAST_MS && stall >= took * LEAST_SHARE };
}

for (const [engine, isThere, start] of [
  ['postgres', providePostgres, startPostgres],
  ['mysql', provideMariadb, startMariadb],
]) {
  const cases = readCorpus(engine);
  const chosen = cases.filter(({ verdict, label }) => `${engine} ${verdict} ${label}`.includes(word));
  if (chosen.length === 0 || !isThere()) continue;
  const server = await start();
  try {
    const source = await createDatabase(server.url);
    await query(source.url, baseTables(engine) + filling(engine, ROWS[engine]));
    if (engine === 'postgres') await query(source.url, 'VACUUM ANALYZE');
    for (const each of chosen) {
      let seen = await measure(engine, server.url, source, each);
      // A short wait may be the machine's doing, so it has to come twice.
      if (seen.blocks && seen.stall < 3 * LEAST_MS) seen = await measure(engine, server.url, source, each);
      each.verdict = seen.blocks ? 'blocks' : 'safe';
      console.log(
        `${engine} ${each.verdict.padEnd(6)} ${Math.round(seen.stall)} of ${Math.round(seen.took)} ms: ${each.label}`,
      );
      writeCorpus(engine, cases);
    }
  } finally {
    await server.stop();
  }
}
