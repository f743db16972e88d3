import { describe, expect, test } from 'vitest';
import { comparableDump } from '../support/engine-dump.js';
import { has, project, serverEngines } from '../support/project.js';
import { baseTables, filling, readCorpus } from './corpus.js';

// The verdicts were measured on PostgreSQL and MariaDB.
describe.each(serverEngines.filter((engine) => has(engine, engine === 'mysql' ? 'blocks' : 'dump')))(
  '%s',
  { tags: 'long' },
  (engine) => {
    async function prepared({ change, given }) {
      const p = await project(engine, { '1_base.sql': `${baseTables(engine)} ${filling(engine, 3)} ${given}` });
      await p.migrator().commit();
      p.write({ '2_change.sql': change });
      return p;
    }

    test.each(readCorpus(engine))('$verdict: $label', async (each) => {
      const p = await prepared(each);
      const { statements } = await p.migrator().rehearse({ large: 0 });
      expect(statements.filter(({ work }) => work === 'unknown')).toEqual([]);
      const blocking = statements.filter(({ blocks }) => blocks);
      expect(blocking.length > 0 ? 'blocks' : 'safe').toBe(each.verdict);
      if (each.verdict === 'safe' && !/INDEX/.test(each.change)) return;

      const refusal = await p
        .migrator()
        .commit({ online: true, large: 0 })
        .then(
          () => undefined,
          (error) => error,
        );
      const isOpaque = /^DO |EXECUTE|^SELECT f/.test(each.change);
      if (!isOpaque) expect(refusal?.code).toBe(blocking.every(({ online }) => online) ? undefined : 'WOULD_BLOCK');
      if (refusal) return expect(await p.column('SELECT count(*) FROM migrations')).toEqual([1]);
      const plain = await prepared(each);
      await plain.migrator().commit();
      expect(await comparableDump(p)).toBe(await comparableDump(plain));
    });
  },
);
