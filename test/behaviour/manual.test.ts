import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { reference } from '../../scripts/write-reference.js';
import { EXIT_CODES } from '../../src/cli/exit-codes.js';
import { RULES } from '../../src/config/lint-rules.js';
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
    const [workflow] = blocks('docs/ci.md');
    const steps = [...workflow.text.matchAll(/- run: (.*)/g)].map(([, command]) => command).join('\n');
    expect(await shell(steps)).toContain('2 migrations: no findings');
    for (const { language, text } of [blocks('docs/library.md')[0], blocks('docs/deploys.md')[0]])
      await (language === 'sh' ? shell(text) : run(process.execPath, '--input-type=module', '-e', text));
    expect(await p.tables()).toEqual(['a', 'b']);
  });
});

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

test('the page of commands is what `npm run reference` writes', () => {
  expect(read('docs/commands.md')).toBe(reference());
});

/** The words that stand between backticks in a part of a page. */
const namedIn = (text) => [...text.matchAll(/`([\w-]+)`/g)].map(([, name]) => name);
const sectionOf = (page, title) => new RegExp(`^## ${title}\\n([\\s\\S]*?)^## `, 'm').exec(read(page))[1];
/** The names that the items of a list define, which stand before the item's colon. */
const definedIn = (text) =>
  [...text.matchAll(/^- (.*?): /gm)].flatMap(([, head]) => namedIn(head.replace(/\(.*?\)/g, '')));

test('the manual lists exactly the settings, rules and error codes that there are', () => {
  const settings = /^export interface Settings\b[\s\S]*?^}/m.exec(read('src/config/settings.ts'))[0];
  expect(definedIn(sectionOf('docs/settings.md', 'Keys')).sort()).toEqual(
    [...settings.matchAll(/^ {2}(\w+)\?:/gm)].map(([, key]) => key).sort(),
  );
  const [errors, warnings] = sectionOf('docs/checks.md', 'Rules').split('These are warnings:').map(definedIn);
  const guesses = namedIn(/In place of\s+`blocking`([^.]*)/.exec(read('docs/checks.md'))[1]);
  expect(
    Object.fromEntries([
      ...errors.map((rule) => [rule, 'error']),
      ...[...warnings, ...guesses].map((rule) => [rule, 'warning']),
    ]),
  ).toEqual(RULES);
  const exits = sectionOf('docs/output.md', 'Exit codes').split('\n- **').slice(1);
  const { CHECK, ...codes } = EXIT_CODES;
  expect(
    Object.fromEntries(exits.flatMap((item) => namedIn(item).map((code) => [code, Number.parseInt(item, 10)]))),
  ).toEqual(codes);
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
