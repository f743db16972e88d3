import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDotenv } from '../../src/config/dotenv.js';
import { parseUrl } from '../../src/config/url.js';

test.each([
  ['p%40ss%23%2F%25+x', 'p@ss#/%+x'],
  ['p#ss', 'p#ss'],
  ['12#ss', '12#ss'],
  ['50%z', '50%z'],
  ['p@ss/w?rd=1', 'p@ss/w?rd=1'],
  ['a:b', 'a:b'],
])('the password %s is %s', (written, password) => {
  expect(parseUrl(`postgres://app:${written}@localhost/shop?sslmode=require`, 'x')).toEqual({
    driver: 'postgres',
    user: 'app',
    password,
    host: 'localhost',
    database: 'shop',
    sslMode: 'require',
  });
});

test('any encoded password comes back as it was', () => {
  fc.assert(
    fc.property(fc.string({ minLength: 1, unit: 'grapheme' }), (password) => {
      expect(parseUrl(`mysql://u:${encodeURIComponent(password)}@[::1]:3307/d`, 'x')).toMatchObject({
        password,
        host: '::1',
        port: '3307',
      });
    }),
    { seed: 20260301 },
  );
});

test.each([
  'postgres://app:hunter2',
  'postgres://app:hunter2%40%z@h/d',
  'oracle://app:hunter2@h/d',
  'app:hunter2@h/d',
  'mysql://a:hunter2@h/d?sslmod=x',
  'mysql://a:b@h/hunter2@x',
])('%s is refused without its password', (url) => {
  expect(() => parseUrl(url, 'x')).toThrow(
    expect.objectContaining({ code: 'SETTINGS', message: expect.not.stringContaining('hunter2') }),
  );
});

test('.env keeps a # inside a value', () => {
  const source = '# note\r\nexport A=postgres://u:p#ss@h/d # note\r\nB = "two\\nlines"\r\nC=\'a # b\'\r\nD=\r\nE=1';
  expect(Object.fromEntries(parseDotenv(source))).toEqual({
    A: 'postgres://u:p#ss@h/d',
    B: 'two\nlines',
    C: 'a # b',
    D: '',
    E: '1',
  });
});
