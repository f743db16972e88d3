import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseVersion } from '../../src/migrations/names.js';
import { byVersion } from '../../src/migrations/order.js';
import { joinEntries as join } from '../../src/run/plan/entries.js';
import { planCommit } from '../../src/run/plan/plan-commit.js';
import { planRollback } from '../../src/run/plan/plan-rollback.js';

const settings = { seed: 20260301, numRuns: 500 };
const limit = fc.option(fc.integer({ min: 1, max: 8 }), { nil: undefined });
const joinEntries = (folder, records) => join(folder, new Map(records.map((record) => [record.id, record])));
const idsOf = (entries) => entries.map(({ id }) => id);

/** Files in order, and a history of some of them in any order, in groups. */
const world = fc.uniqueArray(fc.integer({ min: 1, max: 40 }), { maxLength: 12 }).chain((numbers) =>
  fc
    .tuple(fc.shuffledSubarray(numbers), fc.array(fc.boolean(), { minLength: 12, maxLength: 12 }))
    .map(([committed, starts]) => {
      let group = 1;
      const migrations = numbers
        .map((n) => ({ id: `${n}_m`, file: `${n}_m.sql`, version: parseVersion(`${n}_m`) }))
        .sort(byVersion);
      const records = committed.map((n, i) => {
        group += Number(starts[i]);
        return { id: `${n}_m`, file: `${n}_m.sql`, committed: true, group };
      });
      return { folder: { migrations, order: byVersion }, records };
    }),
);

test('a commit takes exactly the pending migrations, lowest first, wherever they stand', () => {
  fc.assert(
    fc.property(world, limit, ({ folder, records }, most) => {
      const pending = idsOf(folder.migrations).filter((id) => !idsOf(records).includes(id));
      const expected = pending.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10)).slice(0, most);
      expect(idsOf(planCommit(joinEntries(folder, records), { limit: most, timeZone: 'UTC' }).selected)).toEqual(
        expected,
      );
    }),
    settings,
  );
});

test('a rollback takes the latest group or the last few, and both strategies agree on a group', () => {
  fc.assert(
    fc.property(world, limit, ({ folder, records }, most) => {
      const select = (strategy) =>
        idsOf(planRollback(joinEntries(folder, records), { command: 'rollback', strategy, limit: most }).selected);
      const latest = records.filter(({ group }) => group === records.at(-1).group);
      const highestFirst = (some) => idsOf(some).sort((a, b) => Number.parseInt(b, 10) - Number.parseInt(a, 10));
      expect(select('date')).toEqual(idsOf(most ? records.slice(-most) : latest).reverse());
      expect(select('order')).toEqual(most ? highestFirst(records).slice(0, most) : highestFirst(latest));
    }),
    settings,
  );
});

test('a rollback that is repeated after any number of its steps selects only the rest', () => {
  fc.assert(
    fc.property(
      world,
      limit,
      fc.constantFrom('date', 'order'),
      fc.nat(),
      ({ folder, records }, most, strategy, seed) => {
        const request = { command: 'rollback', strategy, limit: most };
        const first = planRollback(joinEntries(folder, records), request);
        fc.pre(first.selected.length > 0);
        const rest = idsOf(first.selected).slice(seed % first.selected.length);
        const left = records
          .filter(({ id }) => rest.includes(id) || !idsOf(first.selected).includes(id))
          .map((record) => (rest.includes(record.id) ? { ...record, request: first.key } : record));
        expect(idsOf(planRollback(joinEntries(folder, left), request).selected)).toEqual(rest);
      },
    ),
    settings,
  );
});
