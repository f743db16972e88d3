// A user's project in a temporary folder, with a database of its own and the built command.
import { spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createDatabase, OWNER, query, TABLES } from './database.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const LAUNCHER = join(ROOT, 'bin/migrate.cjs');

const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(PG|DATABASE_URL|MIGRATE_|FORCE_COLOR|NO_COLOR|COLUMNS|NODE_|GITHUB_|GITLAB_|CI_)/.test(name),
  ),
);
if (process.env.TEST_NODE_SQLITE) cleanEnv.NODE_OPTIONS = process.env.NODE_OPTIONS;

/** Starts a program. `done` gives its exit code or signal and its output, which can also be read while it runs. */
export function launch(program, args, { cwd, env, input } = {}) {
  const child = spawn(program, args, {
    cwd,
    env: { ...cleanEnv, ...env },
    stdio: [input === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'],
  });
  const running = { child, stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  if (input) child.stdin.end(input);
  running.done = new Promise((resolve, reject) => {
    child
      .on('error', reject)
      .on('close', (code, signal) => resolve({ code, signal, stdout: running.stdout, stderr: running.stderr }));
  });
  return running;
}

export function sections(up, down = '', option = '') {
  return `-- migrate:up ${option}\n${up}\n-- migrate:down ${option}\n${down}\n`;
}

export async function createWorkspace(engine, serverUrl, prefix = 'milepost-') {
  const root = realpathSync(mkdtempSync(join(tmpdir(), prefix)));
  const dir = join(root, 'database/migrations');
  const sqlitePath = join(root, 'app.sqlite');
  const database = engine === 'sqlite' ? { url: `sqlite:${sqlitePath}` } : await createDatabase(serverUrl, OWNER);
  const plainUrl = database.plainUrl ?? database.url;
  const children = [];
  const workspace = {
    engine,
    root,
    dir,
    name: database.name,
    url: database.url,
    plainUrl,
    env: { DATABASE_URL: database.url },
    /** Writes files by their paths from the project's root. */
    put(files) {
      for (const [name, content] of Object.entries(files)) {
        mkdirSync(dirname(join(root, name)), { recursive: true });
        writeFileSync(join(root, name), content);
      }
    },
    /** Writes files into the migrations folder. */
    write: (files) =>
      workspace.put(
        Object.fromEntries(Object.entries(files).map(([name, content]) => [`database/migrations/${name}`, content])),
      ),
    read: (name) => readFileSync(join(dir, name), 'utf8'),
    edit: (name, from, to) => workspace.write({ [name]: workspace.read(name).replace(from, to) }),
    remove: (name) => rmSync(join(dir, name), { recursive: true }),
    rename: (from, to) => renameSync(join(dir, from), join(dir, to)),
    configure: (settings) => workspace.put({ 'migrate.config.json': JSON.stringify(settings) }),
    start(args, options = {}) {
      const running = launch(process.execPath, [LAUNCHER, ...args], {
        cwd: root,
        ...options,
        env: { ...workspace.env, ...options.env },
      });
      children.push(running.child);
      return running;
    },
    run: (...args) => workspace.start(args).done,
    /** Runs with --json, and gives the document with the exit code and standard error beside it. */
    async json(...args) {
      const { code, stdout, stderr } = await workspace.run(...args, '--json');
      return { ...JSON.parse(stdout), exit: code, stderr };
    },
    /** Runs a command that must succeed. */
    async ok(...args) {
      const result = await workspace.run(...args);
      if (result.code !== 0) throw new Error(`migrate ${args.join(' ')} exited with ${result.code}:\n${result.stderr}`);
      return result;
    },
    states: async () => (await workspace.json('status')).migrations.map(({ state }) => state),
    query: (text) => query(plainUrl, text),
    column: async (text) => (await workspace.query(text)).map(([value]) => value),
    allTables: async () =>
      engine === 'sqlite' && !existsSync(sqlitePath) ? [] : (await workspace.column(TABLES[engine])).sort(),
    /** The user's own tables. */
    tables: async () => (await workspace.allTables()).filter((name) => !name.startsWith('migrations')),
    async dispose() {
      for (const child of children) child.kill('SIGKILL');
      rmSync(root, { recursive: true, force: true, maxRetries: 3 });
      await database.drop?.();
    },
  };
  workspace.put({ 'package.json': '{}' });
  return workspace;
}
