// Whole histories beside dbmate and knex: onto an empty database and with nothing pending, on loopback and across a network.
import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { startCountingProxy } from '../test/support/counting-proxy.js';
import { PEER_MODULES } from '../test/support/peers.js';
import { sections } from '../test/support/workspace.js';
import { generatedHistory } from './generated-history.js';
import { inFolder } from './histories.js';
import { inTurn, report, time } from './measure.js';
import { dbmate, KNEXFILE, knex, milepost } from './tools.js';
import { inNew, NETWORK_ROUNDS, QUICK_ROUNDS, ROUNDS } from './trials.js';

const TRIP_MS = 10;
const AGAINST = { commit: ['dbmate', 'knex'] };

const forEachTool = (commands, make) =>
  Object.fromEntries(Object.entries(commands).map(([name, command]) => [name, make(command, name)]));
const ownTables = async (database) =>
  (await database.tables()).filter((name) => !/^(schema|knex)_migrations/.test(name));

/** Writes the statements of each migration in the formats of dbmate and knex. Both send a whole file at once if they can. */
function writeForOthers(folder, engine, migrations) {
  folder.put({ 'knexfile.js': KNEXFILE });
  // knex's command looks for knex in the project.
  symlinkSync(PEER_MODULES, join(folder.root, 'node_modules'));
  for (const [i, { statements }] of migrations.entries()) {
    const up = statements.map((text) => `${text};`).join('\n') || 'SELECT 1;';
    const transaction = !/\bCONCURRENTLY\b|^VACUUM|^BEGIN;/im.test(up);
    // On PostgreSQL, knex takes every question mark for a parameter. SQLite's driver takes one statement at a time.
    const queries = { postgres: [up.replaceAll('?', '\\?')], mysql: [up], sqlite: statements }[engine];
    folder.put({
      [`sql/${10_000 + i}_change.sql`]: sections(up, '', transaction ? '' : 'transaction:false'),
      [`knex/${10_000 + i}_change.js`]: `exports.config = { transaction: ${transaction} };
exports.up = async (knex) => { for (const query of ${JSON.stringify(queries)}) await knex.raw(query); };
exports.down = async () => {};
`,
    });
  }
}

async function timeAcrossProxy(command, url, cwd) {
  const proxy = await startCountingProxy(url, TRIP_MS);
  try {
    return { ...(await time(command(proxy.url), cwd)), counts: proxy.counts };
  } finally {
    proxy.close();
  }
}

/** Runs `work` with a new database for each name. */
function inNewEach(setup, [name, ...others], work, databases = {}) {
  if (!name) return work(databases);
  return inNew(setup, (database) => inNewEach(setup, others, work, { ...databases, [name]: database }));
}

/** Milepost reads `dir` in place. A history that this engine cannot run, or that has code, is passed over. */
async function compare(setup, folder, dir, name) {
  const [migrations, tables] = await inNew(setup, async (database) => {
    const planned = await database.json('commit', '--dry-run', '--dir', dir);
    return (await database.run('commit', '--dir', dir)).code === 0
      ? [planned.migrations, await ownTables(database)]
      : [];
  });
  if (!migrations?.length || migrations.some(({ code }) => code)) return;
  writeForOthers(folder, setup.engine, migrations);
  const title = `${setup.engine}: ${name}, ${migrations.length} migrations, ${tables.length} tables`;
  const commands = { dbmate: (url) => dbmate(url, 'migrate'), knex, commit: (url) => milepost(url, dir, 'commit') };
  const ways = [['on loopback', (command, url, cwd) => time(command(url), cwd), ROUNDS, QUICK_ROUNDS]];
  if (setup.engine !== 'sqlite') ways.push([`at ${TRIP_MS} ms a trip`, timeAcrossProxy, NETWORK_ROUNDS, ROUNDS]);

  await inNewEach(setup, Object.keys(commands), async (finished) => {
    for (const [tool, command] of Object.entries(commands)) await time(command(finished[tool].url), folder.root);
    for (const [where, run, rounds, quickRounds] of ways) {
      const fresh = (command) => () =>
        inNew(setup, async (database) => {
          const result = await run(command, database.url, folder.root);
          assert.deepEqual(await ownTables(database), tables);
          return result;
        });
      const again = (command, tool) => () => run(command, finished[tool].url, folder.root);
      report(`${title}; ${where}`, await inTurn(rounds, forEachTool(commands, fresh)), AGAINST);
      report(`The same with nothing pending`, await inTurn(quickRounds, forEachTool(commands, again)), AGAINST);
    }
  });
}

export async function history(setup, folder) {
  for (const dir of setup.histories) await inNew({ engine: 'sqlite' }, (own) => compare(setup, own, dir, dir));
  if (setup.histories.length > 0) return;
  folder.put(inFolder('generated', generatedHistory(setup.engine, 150)));
  await compare(setup, folder, `${folder.root}/generated`, 'generated');
}
