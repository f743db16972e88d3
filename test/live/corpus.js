// Changes to tables that are in use, each with whether it holds up writes for a time that grows with the table.
import { readFileSync, writeFileSync } from 'node:fs';

const pathOf = (engine) => new URL(`${engine}.txt`, import.meta.url);

export function readCorpus(engine) {
  const lines = readFileSync(pathOf(engine), 'utf8').trim().split('\n').slice(1);
  return lines.map((line) => {
    const [verdict, change, given = ''] = line.split(' | ');
    return { verdict: verdict.trim(), change, given, label: [change, given].filter(Boolean).join(' | ') };
  });
}

export function writeCorpus(engine, cases) {
  const [heading] = readFileSync(pathOf(engine), 'utf8').split('\n');
  writeFileSync(
    pathOf(engine),
    [heading, ...cases.map(({ verdict, label }) => `${verdict.padEnd(6)} | ${label}`), ''].join('\n'),
  );
}

export function baseTables(engine) {
  const [time, options] = engine === 'mysql' ? ['datetime', 'CHARSET=utf8mb4'] : ['timestamp', ''];
  return `CREATE TABLE parent (id int PRIMARY KEY);
    CREATE TABLE t (id int PRIMARY KEY, n int, code varchar(40), note text, price decimal(10,2), made ${time}, parent_id int) ${options};
    CREATE TABLE other (id int, n int);`;
}

/** A table of the numbers from 1, called `s` with the column `i`, on any server. */
export function numbers(engine, count) {
  if (engine === 'postgres') return `generate_series(1, ${count}) s (i)`;
  const digit = `(SELECT 0 AS d ${[1, 2, 3, 4, 5, 6, 7, 8, 9].map((d) => `UNION ALL SELECT ${d}`).join(' ')})`;
  const places = [...String(count - 1)].map((_, place) => place).reverse();
  const sum = places.map((place) => `d${place}.d * ${10 ** place}`).join(' + ');
  const from = places.map((place) => `${digit} d${place}`).join(' STRAIGHT_JOIN ');
  return `(SELECT ${sum} + 1 AS i FROM ${from} WHERE ${sum} < ${count} ORDER BY 1) s`;
}

export function filling(engine, rows) {
  return `INSERT INTO parent VALUES (1);
    INSERT INTO t SELECT i, i % 100, concat('code ', i), concat('note ', i), i % 1000, '2020-01-01', 1 FROM ${numbers(engine, rows)};
    INSERT INTO other SELECT id, n FROM t;`;
}
