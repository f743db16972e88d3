// A large dump, and a backfill of a large table.
import assert from 'node:assert/strict';
import { assertBackfilled, BACKFILL, fillUsers } from '../test/faults/backfill.js';
import { inTurn, report } from './measure.js';
import { bareBackfill, client, milepost, watched } from './tools.js';
import { LONG_ROUNDS, trials } from './trials.js';

/** A table and its rows, in INSERTs of 100 rows each. */
function dumpOf(bytes) {
  const parts = ['CREATE TABLE t1 (id int PRIMARY KEY, name varchar(50), note varchar(200));\nBEGIN;\n'];
  let rows = 0;
  for (let size = 0; size < bytes; size += parts.at(-1).length) {
    const row = () => `(${++rows}, 'name ${rows}', '${`It''s row ${rows}; -- `.padEnd(150, 'text ')}')`;
    parts.push(`INSERT INTO t1 VALUES ${Array.from({ length: 100 }, row).join(',\n')};\n`);
  }
  return { text: `${parts.join('')}COMMIT;\n`, rows };
}

export async function dump(setup, folder) {
  const { text, rows } = dumpOf(100e6);
  folder.put({ 'dump/1_data.sql': text });
  const trial = trials(folder, setup, async (database) =>
    assert.deepEqual(await database.query("SELECT count(*) FROM t1 WHERE note LIKE 'It''s row %'"), [[rows]]),
  );
  const results = await inTurn(LONG_ROUNDS, {
    'own client': trial((url) => client(url, 'dump/1_data.sql')),
    commit: trial((url) => watched(milepost(url, 'dump', 'commit'))),
  });
  report(`${setup.engine}: a dump of 100 MB`, results, { commit: ['own client'] });
}

export async function backfill(setup, folder) {
  folder.put({ 'backfill/1_fill.js': BACKFILL });
  const trial = trials(
    folder,
    setup,
    ({ url }) => assertBackfilled(url, 1e6),
    ({ url }) => fillUsers(url, 1e6),
  );
  const results = await inTurn(LONG_ROUNDS, {
    'bare driver': trial((url) => watched(bareBackfill(url))),
    eachBatch: trial((url) => watched(milepost(url, 'backfill', 'commit'))),
  });
  report(`${setup.engine}: a backfill of 1,000,000 rows`, results, { eachBatch: ['bare driver'] });
}
