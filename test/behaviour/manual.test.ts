import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createProgram } from '../../dist/index.js';
import { installed } from '../support/installed.js';
import { engines, tables } from '../support/project.js';
import { ROOT } from '../support/workspace.js';

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocks = (page) =>
  [...read(page).matchAll(/^```(\w+)\n([\s\S]*?)^```/gm)].map(([, language, text]) => ({ language, text }));

/** Gives ways to run a page's blocks in a project that has the package installed. */
async function following(engine, files = {}) {
  const { p, launchIn } = await installed(engine, files);
  const run = async (program, ...args) => {
    const result = await launchIn(program, args);
    expect(result, args.join(' ')).toMatchObject({ code: 0 });
    return result.stdout;
  };
  const shell = (text) =>
    run(
      'sh',
      '-ec',
      text
        .split('\n')
        .filter((line) => line.startsWith('npx migrate'))
        .map((line) => line.replace('npx ', 'node_modules/.bin/'))
        .join('\n'),
    );
  return { p, run, shell };
}

describe.each(engines)('the manual on %s', (engine) => {
  test("the README's first steps work as written", async () => {
    const { p, shell } = await following(engine);
    const [generate, migration, commands] = blocks('README.md');
    await shell(generate.text);
    p.write({ [readdirSync(p.dir)[0]]: migration.text });
    expect(await shell(commands.text)).toMatch(/Committed 1 migration[\s\S]*Up to date[\s\S]*Rolled back 1 migration/);
  });

  test('the recipes for CI and test suites work as written', async () => {
    const { p, run, shell } = await following(engine, tables('a', 'b'));
    const [workflow, ...others] = blocks('docs/ci.md');
    const steps = [...workflow.text.matchAll(/- run: (.*)/g)].map(([, command]) => command).join('\n');
    expect(await shell(steps)).toContain('2 migrations: no findings');
    for (const { language, text } of [blocks('docs/library.md')[0], ...others])
      await (language === 'sh' ? shell(text) : run(process.execPath, '--input-type=module', '-e', text));
    expect([await p.tables(), readFileSync(`${p.root}/status.html`, 'utf8')]).toEqual([
      ['a', 'b'],
      expect.stringContaining('Up to date'),
    ]);
  });
});

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test('every command and flag is in the manual', () => {
  const manual = PAGES.map(read).join('\n');
  const program = createProgram();
  const flags = [program, ...program.commands]
    .flatMap(({ options }) => options.map(({ long }) => long))
    .filter((flag) => flag !== '--version');
  const names = program.commands.map((command) => command.name()).filter((name) => !name.includes(':'));
  expect([
    ...flags.filter((flag) => !manual.includes(flag)),
    ...names.filter((name) => !new RegExp(`^## .*\\b${name}\\b`, 'm').test(read('docs/commands.md'))),
  ]).toEqual([]);
});

test('every link in the manual leads somewhere', () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/&\w+;|[^\w\s-]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});
