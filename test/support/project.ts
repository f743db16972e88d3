import { setTimeout as sleep } from 'node:timers/promises';
import { inject, onTestFinished } from 'vitest';
import { createMigrator } from '../../dist/index.js';
import { connect } from './database.js';
import { FEATURES } from './features.js';
import { createWorkspace, sections } from './workspace.js';

export { sections };
export const servers = inject('servers');
export const engines = ['sqlite', 'postgres', 'mysql'].filter((engine) => servers[engine]);
export const serverEngines = engines.filter((engine) => engine !== 'sqlite');

/** Whether the engine's server has one of the features in features.js. */
export function has(engine, feature) {
  if (!FEATURES.includes(feature)) throw new Error(`There is no probe for the feature ${feature}.`);
  return Boolean(servers[engine]) && !inject('lacking')[engine].includes(feature);
}

/** A project that is removed when the test ends. */
export async function project(engine, files = {}, { server = servers[engine], prefix = undefined } = {}) {
  const workspace = await createWorkspace(engine, server, prefix);
  onTestFinished(workspace.dispose);
  workspace.write(files);
  const events = [];
  return Object.assign(workspace, {
    events,
    migrator: (settings = {}, options = {}) =>
      createMigrator(
        { connection: workspace.url, ...settings },
        { cwd: workspace.root, onEvent: (event) => events.push(event), ...options },
      ),
    /** A connection that stays open, as an application's would. */
    async session() {
      const connection = await connect(workspace.plainUrl);
      onTestFinished(connection.close);
      return connection;
    },
  });
}

export function table(name) {
  return sections(`CREATE TABLE ${name} (id int);`, `DROP TABLE ${name};`);
}

/** `1_a.sql`, `2_b.sql` and so on, each of which creates its table. */
export function tables(...names) {
  return Object.fromEntries(names.map((name, i) => [`${i + 1}_${name}.sql`, table(name)]));
}

export function code(body, exports = '') {
  return `${exports}\nexport async function up(db) {\n${body}\n}\n`;
}

export function ids(result) {
  return result.migrations.map(({ id }) => id);
}

export async function until(condition) {
  for (let attempt = 0; attempt < 2400; attempt++) {
    if (await condition()) return;
    await sleep(25);
  }
  throw new Error(`Never happened: ${condition}`);
}

export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('It should have failed.')),
    (error) => error,
  );
}
