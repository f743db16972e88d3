import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { code, engines, project, table } from '../support/project.js';

const IMPORTS = `import { execFile } from 'node:child_process';
import { scrypt, scryptSync } from 'node:crypto';
import { lookup } from 'node:dns';
import { readFile } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { gzip, gzipSync } from 'node:zlib';
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));`;
const INSERT = "db.execute('INSERT INTO t VALUES (1)')";

/** Each of these calls `done` later. */
const WAITS = {
  scrypt: "scrypt('a', 'b', 32, done)",
  zlib: 'gzip(Buffer.alloc(5e6), done)',
  dns: "lookup('localhost', done)",
  file: 'readFile(process.execPath, done)',
  socket: "connect(port, '127.0.0.1').on('close', done).resume().write('GET / HTTP/1.0\\r\\n\\r\\n')",
  http: "get(url, (response) => response.resume().on('end', done))",
  'http again': "get(url, (response) => response.resume().on('end', done))",
  fetch: 'fetch(url).then((response) => response.text()).then(done)',
  'fetch again': 'fetch(url).then(done)',
  child: "execFile(process.execPath, ['-e', ''], done)",
  worker: "new Worker('', { eval: true }).on('exit', done)",
  timer: 'setTimeout(done, 50)',
  immediates: '(function next(n) { setImmediate(n ? () => next(n - 1) : done); })(500)',
};

async function serve() {
  const server = createServer((_, response) => setTimeout(() => response.end('ok'), 50));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `const port = ${server.address().port}, url = 'http://127.0.0.1:' + port;`;
}

async function withCode(engine, bodies, top = '') {
  const files = bodies.map((body, i) => [
    `${i + 2}_code.mjs`,
    code(`await db.all('SELECT 1');\n${body}`, IMPORTS + top),
  ]);
  return project(engine, { '1_t.sql': table('t'), ...Object.fromEntries(files) });
}

const warnings = (p) => p.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
const count = async (p) => Number((await p.column('SELECT count(*) FROM t'))[0]);

test.each([
  ['callback', (wait) => `const done = () => ${INSERT}; ${wait};`],
  ['promise', (wait) => `[1].forEach(async () => { await new Promise((done) => ${wait}); await ${INSERT}; });`],
])('a %s that the code does not await is waited for, whatever it waits on', async (_, body) => {
  const p = await withCode('sqlite', Object.values(WAITS).map(body), await serve());
  const { stderr } = await p.ok('commit');
  expect({ stderr, rows: await count(p) }).toEqual({
    stderr: expect.not.stringMatching(/warning/i),
    rows: Object.keys(WAITS).length,
  });
});

test('code that awaits all its work gets no warning for what Node keeps open', async () => {
  const p = await withCode(
    'sqlite',
    [
      "console.log('a'); console.error('b'); scryptSync('a', 'b', 8); gzipSync('a');",
      'await fetch(url); await (await fetch(url)).text();',
      'let timer; await Promise.race([sleep(1), new Promise((_, no) => { timer = setTimeout(no, 9e4); })]); clearTimeout(timer);',
      'setInterval(() => {}, 10).unref(); new Promise(() => {}); await null; await { then: (go) => go() };',
      "await import('node:os'); await promisify(execFile)(process.execPath, ['-e', '']);",
    ],
    `${await serve()} setInterval(() => {}, 50);`,
  );
  expect((await p.ok('commit')).stderr).not.toMatch(/warning/i);
});

test('work is also followed inside eachBatch, and through a queue that a module keeps', async () => {
  const p = await withCode(
    'sqlite',
    [
      `[1].forEach(async () => { await new Promise((done) => queue.push(done)); await ${INSERT}; });`,
      `await db.execute('CREATE TABLE u (id int PRIMARY KEY); INSERT INTO u VALUES (1)');
      await db.table('u').eachBatch({}, (rows) => rows.forEach(async () => { await sleep(50); await ${INSERT}; }));`,
    ],
    'const queue = []; setInterval(() => queue.pop()?.(), 200).unref();',
  );
  await p.ok('commit');
  expect(await count(p)).toBe(2);
});

test('a promise that nothing resolves, and a connection that stays open, each get a warning', async () => {
  const bodies = [`new Promise(() => {}).then(() => ${INSERT});`, "connect(port, '127.0.0.1');"];
  const p = await withCode('sqlite', bodies, await serve());
  expect((await p.ok('commit')).stderr).toMatch(/2_code.mjs returned while a promise[\s\S]*3_code.mjs .* a connection/);
});

test("the host's timers, and the work of another project, are not the migration's", async () => {
  const p = await project('sqlite');
  p.put({
    'one/1_a.mjs': code("await db.all('SELECT 1'); db.log('hello'); await sleep(100);", IMPORTS),
    'two/1_b.mjs': code("await db.all('SELECT 1'); await sleep(50); setTimeout(() => {}, 3000);", IMPORTS),
  });
  const own = (name) => [name, { migrationsDir: name, connection: `sqlite:${name}.db` }];
  const onEvent = (event) => {
    p.events.push(event);
    const timer = setInterval(() => {}, 1000);
    timers.push(timer);
  };
  const timers = [];
  onTestFinished(() => timers.forEach(clearInterval));
  const projects = Object.fromEntries(['one', 'two'].map(own));
  await p.migrator({ projects }, { onEvent }).forEachProject((each) => each.commit());
  expect(warnings(p)).toEqual([expect.stringContaining('1_b.mjs returned while a timer')]);
});

test('an error that abandoned work throws names its migration', async () => {
  const p = await withCode('sqlite', [
    "new Promise((go) => { globalThis.go = go; }).then(() => { throw new Error('boom'); });",
    'globalThis.go(); await sleep(50);',
  ]);
  expect((await p.json('commit')).error.message).toContain('2_code.mjs had left running threw an error: boom');
});

describe.each(engines)('on %s', (engine) => {
  test('a forEach that hashes each row changes all of them', async () => {
    const p = await withCode(engine, [
      `Array(40).fill().forEach(async () => { await promisify(scrypt)('a', 'b', 32, { N: 1024 }); await ${INSERT}; });`,
    ]);
    await p.migrator().commit();
    expect({ rows: await count(p), warnings: warnings(p) }).toEqual({ rows: 40, warnings: [] });
  });

  test('a late use of db is reported under its own name, and the next migration is not touched', async () => {
    const p = await withCode(engine, [
      `new Promise((go) => { globalThis.resumeStrayWork = go; }).then(() => ${INSERT});`,
      "globalThis.resumeStrayWork(); await sleep(20); await db.execute('INSERT INTO t VALUES (3)');",
    ]);
    await p.migrator().commit();
    expect({ rows: await p.column('SELECT id FROM t'), warnings: warnings(p) }).toEqual({
      rows: [3],
      warnings: [
        expect.stringContaining('2_code.mjs returned while'),
        expect.stringContaining('2_code.mjs used `db` after it had ended'),
      ],
    });
  });
});
