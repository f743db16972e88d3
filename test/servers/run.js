// `npm run test:servers [-- <word> …]`: the suite on further servers, and under hostile settings. Words keep only the
// runs whose names contain one of them. With --core, only the tests that depend most on the server are run.
import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { PEER_MODULES, provideServerPackages } from '../support/peers.js';
import { provide } from '../support/programs.js';
import { ROOT } from '../support/workspace.js';

const words = process.argv.slice(2).filter((word) => word !== '--core');
const behaviour = (...names) => names.map((name) => `test/behaviour/${name}.test`);
const CORE = [
  ...behaviour(
    'values',
    'warnings',
    'client-scripts',
    'schema',
    'schema-clauses',
    'whole-schema',
    'rights',
    'scratch-safety',
    'own-settings',
    'online',
    'rehearse',
  ),
  'test/faults',
];
const SUITE = process.argv.includes('--core') ? CORE : ['test/behaviour', 'test/faults'];
const DATA_SCHEMA_AND_HISTORY = behaviour(
  'data',
  'values',
  'schema',
  'schema-clauses',
  'history',
  'history-order',
  'commit',
  'rollback',
  'warnings',
);

const NODE_24 = join(PEER_MODULES, 'node-24/bin');
const ON_NODE_SQLITE = {
  PATH: NODE_24 + delimiter + process.env.PATH,
  TEST_ENGINES: 'sqlite',
  TEST_NODE_SQLITE: '1',
  NODE_OPTIONS: `--require ${JSON.stringify(join(ROOT, 'test/support/without-sqlite-addon.cjs'))}`,
};
const SQLITE_SUITE = process.argv.includes('--core')
  ? behaviour('values', 'sqlite-drivers', 'locks')
  : ['test/behaviour', '--passWithNoTests'];

/** Each run has its settings, its files, and the Node that runs it, if that is not this one. */
const RUNS = {
  'postgres-13': [{ TEST_ENGINES: 'postgres', TEST_POSTGRES_VERSION: '13' }, SUITE],
  'postgres-18': [{ TEST_ENGINES: 'postgres', TEST_POSTGRES_VERSION: '18' }, SUITE],
  'mysql-5.7': [{ TEST_ENGINES: 'mysql', TEST_MYSQL_VERSION: '5.7' }, SUITE],
  'node-sqlite': [ON_NODE_SQLITE, SQLITE_SUITE, join(NODE_24, 'node')],
  hostile: [{ TEST_ENGINES: 'postgres,mysql', TEST_HOSTILE: '1' }, DATA_SCHEMA_AND_HISTORY],
};

const names = Object.keys(RUNS).filter((name) => words.length === 0 || words.some((word) => name.includes(word)));
if (names.length === 0) throw new Error(`No run has such a name. There are: ${Object.keys(RUNS).join(', ')}.`);
if (names.some((name) => name !== 'hostile')) provideServerPackages();
if (names.includes('mysql-5.7')) {
  const libraries = ['libaio.so.1', 'libnuma.so.1'].map((name) => `/usr/lib/x86_64-linux-gnu/${name}`);
  provide('A library of MySQL', libraries, ['libaio1', 'libnuma1']);
}

const failed = names.filter((name) => {
  const [settings, files, node = process.execPath] = RUNS[name];
  const env = { ...process.env, TEST_POSTGRES_URL: '', TEST_MYSQL_URL: '', ...settings };
  console.log(`\n=== ${name} ===`);
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
  return spawnSync(node, [vitest, 'run', ...files], { cwd: ROOT, env, stdio: 'inherit' }).status !== 0;
});
console.log(failed.length > 0 ? `\nFailed: ${failed.join(', ')}.` : `\nPassed: ${names.join(', ')}.`);
process.exitCode = failed.length > 0 ? 1 : 0;
