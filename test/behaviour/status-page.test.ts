import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createPanel } from '../../dist/index.js';
import { findProgram } from '../support/programs.js';
import { engines, project, sections, servers, tables } from '../support/project.js';

const HOSTILE = '</pre></script><img src=x onerror="document.title=1">&amp;';

async function behind(engine) {
  const p = await project(engine, {
    ...tables('a', 'b'),
    '3_<i>.sql': `-- name: ${HOSTILE}\n${sections(`SELECT '${HOSTILE}', '${'long'.repeat(80)}'`)}`,
  });
  await p.migrator().commit({ limit: 1 });
  await p.migrator().commit({ limit: 1 });
  return p;
}

async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

describe.runIf(servers.chromium)('in a browser', () => {
  let browser = null;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: findProgram('chromium'),
      args: ['--disable-background-networking', '--disable-component-update'],
    });
  });
  afterAll(() => browser?.close());

  async function open(url, options = {}) {
    const page = await browser.newPage(options);
    onTestFinished(() => page.close());
    const seen = [];
    page.on('request', (request) => seen.push(request.url())).on('console', (message) => seen.push(message.text()));
    await page.goto(url);
    return { page, seen };
  }

  test.each(engines)('the page for %s shows the groups, keeps text as text, and requests nothing', async (engine) => {
    const p = await behind(engine);
    const { code, stdout } = await p.run('status', '--html', '--check');
    p.put({ 'status.html': stdout });
    const { page, seen } = await open(`file://${p.root}/status.html`);
    expect([code, await page.title()]).toEqual([5, '1 migration behind · Milepost']);
    expect(await page.locator('h2').allTextContents()).toEqual([
      'Pending · 1 migration',
      'Group 2 · 1 migration',
      'Group 1 · 1 migration',
      'Settings',
    ]);
    expect(await page.locator('summary b').first().textContent()).toBe(HOSTILE);
    expect(await page.locator('summary').nth(1).innerText()).toMatch(/committed[\s\S]*ran 20.* in \d+ ms/);
    expect([await page.locator('img, i').count(), seen]).toEqual([0, [page.url()]]);
  });

  test('it can be filtered and opened by keyboard alone, on a narrow dark screen', async () => {
    const p = await behind('sqlite');
    const { page } = await open(await serve(createPanel(p.migrator())), {
      viewport: { width: 320, height: 600 },
      colorScheme: 'dark',
    });
    await page.locator('summary').first().click();
    expect(
      await page.evaluate(() => [
        document.documentElement.scrollWidth,
        getComputedStyle(document.body).backgroundColor,
      ]),
    ).toEqual([320, 'rgb(20, 23, 28)']);
    await page.reload();
    await page.keyboard.press('Tab');
    await page.keyboard.type('drop committed 2_b');
    expect(await page.locator('output').textContent()).toBe('1 of 3 shown');
    expect(await page.locator('pre:visible').count()).toBe(0);
    await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    expect(await page.locator('pre:visible').allTextContents()).toEqual(['CREATE TABLE b (id int);', 'DROP TABLE b;']);
  });
});

test('the panel mounts in Express, is always current, and only reads', async () => {
  const p = await behind('sqlite');
  const url = `${await serve(express().use('/db', createPanel(p.migrator())))}/db`;
  expect((await fetch(url, { method: 'POST' })).status).toBe(405);
  p.write({ '4_broken.ts': 'export const up = ;', '5_user.sql': "CREATE USER a PASSWORD 'hunter2'" });
  const page = await (await fetch(url)).text();
  expect(page).toMatch(/3 migrations behind[\s\S]*4_broken.ts could not be loaded/);
  expect(page).not.toContain('hunter2');
});

test('the panel says when the database does not answer, without its password', async () => {
  const p = await project('sqlite');
  const response = await fetch(
    await serve(createPanel(p.migrator({ connection: 'postgres://app:hunter2@/shop?socket=/absent' }))),
  );
  expect([response.status, await response.text()]).toEqual([
    503,
    expect.stringMatching(/^(?![\s\S]*hunter2)[\s\S]*Cannot connect/),
  ]);
});
