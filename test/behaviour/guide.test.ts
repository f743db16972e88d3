// Follows docs/guide.md. After a block's language, `file=` says where it is saved, `exit=` how its commands end,
// `only=` on which engines they run, and `start=` that a new project begins. UPDATE_GUIDE=1 writes the output into the
// guide.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installed } from '../support/installed.js';
import { engines } from '../support/project.js';
import { ROOT } from '../support/workspace.js';

const GUIDE = join(ROOT, 'docs/guide.md');
const LIVE = 'CREATE TABLE plans (id int PRIMARY KEY); CREATE TABLE accounts (plan int); INSERT INTO plans VALUES (1);';
const steady = (text) => text.replace(/\d{8}_\d{6}|\([\d.]+ m?s\)|\(\d+ rows?, .*?\)/g, '…');

async function begin(engine) {
  const { p, launchIn } = await installed(engine);
  p.put({ '.env': `DATABASE_URL=${p.url}\n` });
  // npx would spend half a second on finding the command.
  const shell = (command) => launchIn('sh', ['-c', `exec 2>&1; ${command.replace(/^npx /, 'node_modules/.bin/')}`], {});
  await shell('git init -qb main && git config user.name test && git config user.email test@example.com');
  return { p, shell };
}

test.each(engines)('the guide works as written on %s', { tags: 'long' }, async (engine) => {
  const guide = readFileSync(GUIDE, 'utf8');
  let { p, shell } = await begin(engine);
  let seen = guide;
  for (const { 1: language, 2: words, 3: text, index } of [...guide.matchAll(/^```(\w*)(.*)\n([\s\S]*?)^```/gm)]) {
    const {
      file,
      exit = 0,
      only = engine,
      start,
    } = Object.fromEntries(words.split(' ').map((word) => word.split('=')));
    const generated = file && readdirSync(p.dir).find((name) => name.endsWith(file));
    if (file) generated ? p.write({ [generated]: text }) : p.put({ [file]: text });
    if (language !== 'console' || !only.includes(engine)) continue;
    if (start) {
      ({ p, shell } = await begin(engine));
      await p.query(LIVE);
    }
    let transcript = '';
    for (const [line, command] of text.matchAll(/^\$ (.*)\n/gm)) {
      const { code, stdout } = await shell(command);
      expect(code, line + stdout).toBe(Number(exit));
      transcript += line + stdout.replace(/postgres:\/\/\S+milepost_test_\w+/g, 'postgres://user@localhost:5432/shop');
    }
    const at = index + seen.length - guide.length;
    seen = seen.slice(0, at) + seen.slice(at).replace(text, () => transcript);
  }
  if (engine !== 'postgres') return;
  if (process.env.UPDATE_GUIDE) writeFileSync(GUIDE, seen);
  else expect(steady(seen)).toBe(steady(guide));
});
